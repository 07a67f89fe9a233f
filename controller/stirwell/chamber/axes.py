"""What is known of each axis' angle, and moves that keep within the travel and take up the backlash."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from stirwell.api import Axis, DeviceError, InputError
from stirwell.chamber.controller import Controller
from stirwell.chamber.controllers import Controllers
from stirwell.waiting import see_out
from stirwell_protocol import Notice

BLIND_DEG = 15.0
"""How far an axis with cables may be jogged at a time while its angle is unknown."""

_SAME_DEG = 1e-6
_AT_ZERO_DEG = 0.05

Travel = tuple[float, float]


def needs_confirmed_zero(axis: Axis) -> bool:
    """True for an axis whose travel rests on a person's word: it has cables, and nothing that finds its zero."""
    return axis.travel_deg is not None and axis.zero == "start"


def check_position(axes: Sequence[Axis], angles_deg: Sequence[float]) -> tuple[float, ...]:
    """The angles as numbers, or an InputError. No plan, whoever wrote it, gets past the travel limits."""
    angles_deg = tuple(map(float, angles_deg))
    if len(angles_deg) != len(axes) or not all(map(math.isfinite, angles_deg)):
        raise InputError(f"{list(angles_deg)} is not one angle for each of {len(axes)} axes.")
    for axis, angle_deg in zip(axes, angles_deg, strict=True):
        if axis.travel_deg and not axis.travel_deg[0] <= angle_deg <= axis.travel_deg[1]:
            raise InputError(f'{angle_deg:g}° lies outside the travel of axis "{axis.name}".')
    return angles_deg


class Axes:
    """The axes in the chamber's own angles. An angle is the driver's count plus an offset that is kept here."""

    def __init__(self, axes: Sequence[Axis], controllers: Controllers) -> None:
        self.all = axes
        self.has_moved = False
        """Whether a run has moved them since they last lost their position."""
        self.were_within_reach = False
        """Whether a person may have been inside since their last move, and turned one by hand."""
        self.losses = 0
        """How often the position was lost. A person's word that an axis stands at zero holds until the next loss."""
        self._controllers = controllers
        self._unknown = {n for n, axis in enumerate(axes) if axis.zero == "switch" or needs_confirmed_zero(axis)}
        self._lost_near_deg: dict[int, float] = {}
        self._slack = {n for n, axis in enumerate(axes) if axis.backlash_deg and axis.zero != "hand"}
        """The axes whose gears may not be in mesh toward larger angles."""
        self._offsets_deg = [0.0] * len(axes)
        self._asked_deg: list[float | None] = [None] * len(axes)
        """What the last move was given, if it arrived. The angles reached differ by the axes' resolution."""
        self._parked = False

    @property
    def angles_deg(self) -> tuple[float, ...]:
        """Always a position that may be asked for, though a controller can read a little beyond a limit."""
        pairs = zip(self.all, self._unwrapped_deg, strict=True)
        return tuple(axis.clamp(angle) if axis.travel_deg else axis.wrap(angle) for axis, angle in pairs)

    @property
    def has_cables(self) -> bool:
        """Whether any motor carries cables, and so is parked at zero after a run."""
        return any(axis.travel_deg and axis.zero != "hand" for axis in self.all)

    @property
    def unhomed(self) -> list[int]:
        return sorted(n for n in self._unknown if self.all[n].zero == "switch")

    def is_known(self, index: int) -> bool:
        return index not in self._unknown and self._controllers.of_axis(index).is_open

    def needs_hand(self, angles_deg: Sequence[float]) -> bool:
        """Whether a move to this position would ask a person to move something."""
        moves = zip(self.all, self._asked_deg, angles_deg, strict=True)
        return any(axis.zero == "hand" and asked != wanted for axis, asked, wanted in moves)

    def lose(self, indices: Iterable[int]) -> None:
        """Stop trusting the count of these axes. They home again, or their zero must be confirmed again."""
        self.losses += 1
        self.has_moved = False
        self._forget_last_move()
        for n in indices:
            axis = self.all[n]
            if n not in self._unknown:
                self._lost_near_deg[n] = self._unwrapped_deg[n]
            if axis.zero == "switch" or needs_confirmed_zero(axis):
                self._unknown.add(n)
            if axis.backlash_deg and axis.zero != "hand":
                self._slack.add(n)

    def assume(self, index: int, angle_deg: float) -> None:
        """Call where an axis without a home switch stands by this angle from now on."""
        self._forget_last_move()
        self._offsets_deg[index] = angle_deg - self._controllers.angles_deg[index]

    async def read_angles(self) -> None:
        """Ask each controller where its axes stand, since a person may have turned one at its own panel."""
        before_deg = self._controllers.angles_deg
        await self._controllers.halt()
        for n, count_deg in enumerate(self._controllers.angles_deg):
            if count_deg != before_deg[n]:
                self._asked_deg[n] = None
                self._parked = False

    async def confirm_zero(self) -> None:
        """Take a person's word that the axes with cables, whose angles are unknown, stand at zero.

        A bench may send that word with every start, so a known angle counts for more. If a person may have turned the
        axis by hand, either could be true, and nothing moves.
        """
        for n, axis in enumerate(self.all):
            if self.were_within_reach and needs_confirmed_zero(axis) and self._is_known_off_zero(n):
                raise InputError(
                    f'axis "{axis.name}" was confirmed to stand at zero, but by its count it stands at '
                    f"{self._unwrapped_deg[n]:.4g}°. If nobody has touched it, leave the confirmation out, or jog it "
                    "back. If it was turned to zero by hand, restart the daemon."
                )
        for n in [n for n in self._unknown if needs_confirmed_zero(self.all[n])]:
            self.assume(n, 0.0)
            self._unknown.remove(n)
        await self._update_drivers_travel()

    def require_confirmed_zero(self) -> None:
        """Travel limits count from zero, and without a home switch only a person knows where that is."""
        if names := [f'"{self.all[n].name}"' for n in sorted(self._unknown) if needs_confirmed_zero(self.all[n])]:
            raise InputError(
                f"axis {', '.join(names)} has travel limits, and nobody has confirmed that it stands at zero. "
                "Look, and then add --confirm-zero, or confirm_zero in a command."
            )

    def off_zero(self) -> Iterator[Notice]:
        """A warning for each axis with cables that is not known to stand at zero, where the next start expects it."""
        for n, axis in enumerate(self.all):
            if not axis.travel_deg or axis.zero == "hand":
                continue
            if not self.is_known(n) and n in self._lost_near_deg:
                message = (
                    f'axis "{axis.name}" carries cables, and lost its position near {self._lost_near_deg[n]:.4g}°.'
                )
                yield Notice(code="off_zero", message=f"{message} Look at it before the next start.")
            elif self._is_known_off_zero(n):
                message = (
                    f'axis "{axis.name}" carries cables, and was left at {self._unwrapped_deg[n]:.4g}°, not at zero.'
                )
                yield Notice(code="off_zero", message=f"{message} Jog it back before you confirm its zero.")

    async def home(self, indices: Collection[int]) -> None:
        """Bring these axes to zero by their switches."""
        await self._update_drivers_travel()
        homing = sorted(indices)
        self._forget_last_move()
        self._unknown.update(homing)
        self._slack.update(n for n in homing if self.all[n].backlash_deg)
        await self._controllers.home(homing)
        self._unknown.difference_update(homing)
        await self._drive({n: self._count_for(n, 0.0) for n in homing})

    async def move(self, angles_deg: Sequence[float]) -> tuple[float, ...]:
        """Go to a position, an endless axis by the shorter way. People go first, and motors once they have left."""
        if self._unknown:
            raise DeviceError(f'axis "{self.all[min(self._unknown)].name}" has lost its position, and was not moved.')
        angles_deg = check_position(self.all, angles_deg)
        counts_deg = self._controllers.angles_deg
        targets_deg = {
            n: counts_deg[n] if angle_deg == self._asked_deg[n] else self._count_for(n, angle_deg)
            for n, angle_deg in enumerate(angles_deg)
        }
        self._forget_last_move()
        if by_hand := {n: targets_deg.pop(n) for n, axis in enumerate(self.all) if axis.zero == "hand"}:
            await self._controllers.move(by_hand)
        await self._drive(targets_deg)
        self._asked_deg = list(angles_deg)
        self.has_moved = True
        self.were_within_reach = False
        return self.angles_deg

    async def park(self) -> None:
        """Return the axes with cables to zero, as far as their angles are known."""
        self._forget_last_move()
        cabled = [n for n, axis in enumerate(self.all) if axis.travel_deg and axis.zero != "hand"]
        await self._drive({n: self._count_for(n, 0.0) for n in cabled if self.is_known(n)})
        self._parked = True

    def check_turn(self, index: int, by_deg: float, watched: bool) -> None:
        """Refuse a turn that could leave the travel.

        An axis with cables whose angle is unknown turns only a little, and only while a person watches it.
        """
        axis = self.all[index]
        if not math.isfinite(by_deg):
            raise InputError(f"{by_deg} is no angle to turn by.")
        if axis.travel_deg and index in self._unknown:
            unknown = f'axis "{axis.name}" carries cables, and its angle is unknown.'
            if abs(by_deg) > BLIND_DEG:
                raise InputError(f"{unknown} Jog it by {BLIND_DEG:g}° at most, and watch.")
            if not watched:
                raise InputError(f"{unknown} Home it, confirm its zero, or watch it and set the option jog.watched.")
        elif axis.travel_deg:
            stood_deg = self._unwrapped_deg[index]
            if not min(axis.travel_deg[0], stood_deg) <= stood_deg + by_deg <= max(axis.travel_deg[1], stood_deg):
                raise InputError(f'{stood_deg + by_deg:g}° lies outside the travel of axis "{axis.name}".')

    async def turn(self, index: int, by_deg: float, watched: bool, on_turned: Callable[[float], None]) -> None:
        """Turn one axis, with no regard for backlash. `on_turned` hears how far it got, even if it is cut short."""
        self.check_turn(index, by_deg, watched)
        axis = self.all[index]
        if axis.travel_deg and index in self._unknown:
            await self._make_room_for_blind_turn(index, by_deg)
        self._forget_last_move()
        if axis.backlash_deg:
            self._slack.add(index)
        count_deg = self._controllers.angles_deg[index]
        try:
            await self._controllers.move({index: count_deg + by_deg})
        finally:
            on_turned(self._controllers.angles_deg[index] - count_deg)

    @property
    def _unwrapped_deg(self) -> list[float]:
        return [count + offset for count, offset in zip(self._controllers.angles_deg, self._offsets_deg, strict=True)]

    def _is_known_off_zero(self, index: int) -> bool:
        return self.is_known(index) and not self._parked and abs(self._unwrapped_deg[index]) > _AT_ZERO_DEG

    def _forget_last_move(self) -> None:
        self._asked_deg = [None] * len(self.all)
        self._parked = False

    def _count_for(self, index: int, angle_deg: float) -> float:
        """The driver's count at this angle; for an endless axis, the nearest such count."""
        turns = 0 if self.all[index].travel_deg else round((self._unwrapped_deg[index] - angle_deg) / 360)
        return angle_deg + 360 * turns - self._offsets_deg[index]

    async def _drive(self, targets_deg: Mapping[int, float]) -> None:
        """Every move ends toward larger angles, over at least the backlash, as far as the travel leaves room."""
        run_ups_deg = {}
        counts_deg = self._controllers.angles_deg
        for n, target_deg in targets_deg.items():
            axis = self.all[n]
            offset_deg = self._offsets_deg[n]
            if axis.backlash_deg and target_deg - counts_deg[n] < (
                axis.backlash_deg if n in self._slack else -_SAME_DEG
            ):
                run_ups_deg[n] = axis.clamp(target_deg + offset_deg - axis.backlash_deg) - offset_deg
        if run_ups_deg:
            self._slack.update(run_ups_deg)
            await self._controllers.move({**targets_deg, **run_ups_deg})
        await self._controllers.move(targets_deg)
        self._slack.difference_update(targets_deg)

    # A driver enforces the travel too, by its own count, which starts at zero when it opens. Where that count is no
    # longer the angle, the driver is opened again with the travel as it lies around the place where the axis stands.

    async def _make_room_for_blind_turn(self, index: int, by_deg: float) -> None:
        self.losses += 1  # whoever confirmed its zero before this turn did not mean where it stands afterwards
        low_deg, high_deg = self._drivers_travel(index)
        if not low_deg <= self._controllers.angles_deg[index] + by_deg <= high_deg:
            await self._reopen(self._controllers.of_axis(index), blind=index)

    async def _update_drivers_travel(self) -> None:
        for n, axis in enumerate(self.all):
            is_counted = axis.zero == "switch" or n not in self._unknown
            if axis.travel_deg and is_counted and self._drivers_travel(n) != self._travel_from(n, self._offsets_deg[n]):
                await self._reopen(self._controllers.of_axis(n))

    def _drivers_travel(self, index: int) -> Travel:
        controller = self._controllers.of_axis(index)
        travel_deg = controller.settings.axes[controller.indices.index(index)].travel_deg
        assert travel_deg
        return travel_deg

    def _travel_from(self, index: int, zero_deg: float) -> Travel | None:
        """The axis' travel in a count that is zero at this angle."""
        if (travel_deg := self.all[index].travel_deg) is None:
            return None
        return travel_deg[0] - zero_deg, travel_deg[1] - zero_deg

    async def _reopen(self, controller: Controller, blind: int | None = None) -> None:
        """Open the driver again. Axes that count from where they stand keep their angles, and the others home."""
        axes = []
        for n in controller.indices:
            axis = self.all[n]
            if axis.zero == "switch":
                self._unknown.add(n)
            elif axis.zero == "start":
                self._offsets_deg[n] = 0.0 if n in self._unknown else self._unwrapped_deg[n]
            travel_deg = (-BLIND_DEG, BLIND_DEG) if n == blind else self._travel_from(n, self._offsets_deg[n])
            axes.append(axis.model_copy(update={"travel_deg": travel_deg}))
        self._forget_last_move()
        await see_out(asyncio.create_task(controller.open(axes)))
        if controller.failure:
            raise controller.failure
