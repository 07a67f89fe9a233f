"""The axes as a run sees them: plan angles in, safe absolute moves out."""

import contextlib
import math
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from typing import Self

from stirwell.api import Axis, InputError
from stirwell.chamber.controllers import Controllers
from stirwell.chamber.interlocks import Interlocks
from stirwell.config.motion import MotionConfig

_SAME_DEG = 1e-6


def unconfirmed(axes: Sequence[Axis]) -> list[str]:
    """The axes whose travel rests on a person's word."""
    return [axis.name for axis in axes if axis.travel_deg and axis.zero == "start"]


def check_position(axes: Sequence[Axis], angles_deg: Sequence[float]) -> tuple[float, ...]:
    """No plan, whoever wrote it, gets past the travel limits."""
    angles_deg = tuple(map(float, angles_deg))
    if len(angles_deg) != len(axes) or not all(map(math.isfinite, angles_deg)):
        raise InputError(f"{list(angles_deg)} is not one angle for each of {len(axes)} axes.")
    for axis, angle_deg in zip(axes, angles_deg, strict=True):
        if axis.travel_deg and not axis.travel_deg[0] <= angle_deg <= axis.travel_deg[1]:
            raise InputError(f'{angle_deg:g}° lies outside the travel of axis "{axis.name}".')
    return angles_deg


class Positioner:
    """All that it knows of the angles ends when it is closed."""

    def __init__(self, config: MotionConfig, interlocks: Interlocks) -> None:
        self.axes, self.interlocks = config.axes, interlocks
        self.has_moved = False
        self._controllers = Controllers(config, interlocks)
        self._unhomed = {n for n, axis in enumerate(self.axes) if axis.zero == "switch"}
        self._slack = {n for n, axis in enumerate(self.axes) if axis.backlash_deg and axis.zero != "hand"}
        """The axes whose gears may not be in mesh toward larger angles."""
        self._offsets_deg = [0.0] * len(self.axes)
        self._asked_deg: Sequence[float | None] = [None] * len(self.axes)
        """What the last move was given, if it arrived. The angles reached differ by the axes' resolution."""
        self._zero_confirmed = False

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        async with contextlib.AsyncExitStack() as stack:
            await self._controllers.open(stack)
            yield self

    @property
    def lost(self) -> bool:
        """After a driver's fault or an emergency stop."""
        return self._controllers.failure is not None or self.interlocks.stopped

    @property
    def needs_homing(self) -> bool:
        return bool(self._unhomed)

    @property
    def angles_deg(self) -> tuple[float, ...]:
        """Always a position that may be asked for, though a controller can read a little beyond a limit."""
        pairs = zip(self.axes, self._unwrapped_deg, strict=True)
        return tuple(axis.clamp(angle) if axis.travel_deg else axis.wrap(angle) for axis, angle in pairs)

    def require_zero(self, confirmed: bool) -> None:
        """Travel limits count from zero, and without a home switch only a person knows where that is."""
        self._zero_confirmed |= confirmed
        if (limited := ", ".join(f'"{name}"' for name in unconfirmed(self.axes))) and not self._zero_confirmed:
            raise InputError(
                f"axis {limited} has travel limits, and nobody has confirmed that it stands at zero. "
                "Look, and then start with --confirm-zero."
            )

    def assume(self, index: int, angle_deg: float) -> None:
        """Call where an endless axis stands by this angle from now on."""
        assert self.axes[index].travel_deg is None
        self._forget_asked()
        self._offsets_deg[index] = angle_deg - self._controllers.angles_deg[index]

    def needs_hand(self, angles_deg: Sequence[float]) -> bool:
        moves = zip(self.axes, self._asked_deg, angles_deg, strict=True)
        return any(axis.zero == "hand" and asked != wanted for axis, asked, wanted in moves)

    async def home(self, axes: Collection[int] | None = None) -> None:
        """Bring these to zero by their switches; by default all that have one and have not been there."""
        homing = sorted(self._unhomed if axes is None else axes)
        self._forget_asked()
        self._unhomed.update(homing)
        self._slack.update(n for n in homing if self.axes[n].backlash_deg)
        await self._controllers.home(homing)
        self._unhomed.difference_update(homing)
        await self._drive({n: self._nearest(n, 0.0) for n in homing})

    async def move(self, angles_deg: Sequence[float]) -> tuple[float, ...]:
        """An endless axis takes the shorter way. People go first, and motors only once they have left."""
        assert not self._unhomed
        angles_deg, here_deg = check_position(self.axes, angles_deg), self._controllers.angles_deg
        targets_deg = {
            n: here_deg[n] if angle == self._asked_deg[n] else self._nearest(n, angle)
            for n, angle in enumerate(angles_deg)
        }
        self._forget_asked()
        if by_hand := {n: targets_deg.pop(n) for n, axis in enumerate(self.axes) if axis.zero == "hand"}:
            await self._controllers.move(by_hand)
        await self._drive(targets_deg)
        self._asked_deg, self.has_moved = angles_deg, True
        return self.angles_deg

    async def turn(self, index: int, by_deg: float) -> float:
        """One axis, with no regard for homing or backlash. Gives the angle by which it really turned."""
        angles_deg = self._controllers.angles_deg
        stood_deg, (low_deg, high_deg) = angles_deg[index], self.axes[index].travel_deg or (-math.inf, math.inf)
        if not min(low_deg, stood_deg) <= stood_deg + by_deg <= max(high_deg, stood_deg):
            raise InputError(f'{stood_deg + by_deg:g}° lies outside the travel of axis "{self.axes[index].name}".')
        self._forget_asked()
        await self._controllers.move({index: stood_deg + by_deg})
        return angles_deg[index] - stood_deg

    async def park(self) -> None:
        """Return limited axes to zero, where the next start expects them."""
        self._forget_asked()
        await self._drive({n: 0.0 for n, axis in enumerate(self.axes) if axis.travel_deg and axis.zero != "hand"})

    @property
    def _unwrapped_deg(self) -> list[float]:
        return [angle + offset for angle, offset in zip(self._controllers.angles_deg, self._offsets_deg, strict=True)]

    def _forget_asked(self) -> None:
        self._asked_deg = [None] * len(self.axes)

    def _nearest(self, index: int, angle_deg: float) -> float:
        """As the controller counts."""
        turns = 0 if self.axes[index].travel_deg else round((self._unwrapped_deg[index] - angle_deg) / 360)
        return angle_deg + 360 * turns - self._offsets_deg[index]

    async def _drive(self, targets_deg: Mapping[int, float]) -> None:
        """Every move ends toward larger angles, over at least the backlash, as far as the travel leaves room."""
        run_ups_deg = {}
        for n, target_deg in targets_deg.items():
            axis, ahead_deg = self.axes[n], target_deg - self._controllers.angles_deg[n]
            if axis.backlash_deg and ahead_deg < (axis.backlash_deg if n in self._slack else -_SAME_DEG):
                run_ups_deg[n] = axis.clamp(target_deg - axis.backlash_deg)
        if run_ups_deg:
            self._slack.update(run_ups_deg)
            await self._controllers.move({**targets_deg, **run_ups_deg})
        await self._controllers.move(targets_deg)
        self._slack.difference_update(targets_deg)
