"""The axes as a run sees them: plan angles in, safe absolute moves out."""

import asyncio
import math
from collections.abc import Awaitable, Sequence

from stirwell.api import Axis, InputError, Motion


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
    def __init__(self, axes: Sequence[Axis], motion: Motion) -> None:
        self.axes = tuple(axes)
        self._fault: Exception | None = None
        self._motion = motion
        self._unwrapped_deg = (0.0,) * len(axes)
        self._zero_confirmed = False

    @property
    def lost(self) -> bool:
        """A driver's fault leaves the angles unknown. Nothing moves until it is opened again."""
        return self._fault is not None

    @property
    def angles_deg(self) -> tuple[float, ...]:
        pairs = zip(self.axes, self._unwrapped_deg, strict=True)
        return tuple(angle if axis.travel_deg else axis.wrap(angle) for axis, angle in pairs)

    def require_zero(self, confirmed: bool) -> None:
        """Travel limits count from zero, and without a home switch only a person knows where that is."""
        self._zero_confirmed |= confirmed
        limited = ", ".join(f'"{axis.name}"' for axis in self.axes if axis.travel_deg)
        if limited and not self._zero_confirmed:
            raise InputError(
                f"axis {limited} has travel limits, and nobody has confirmed that it stands at zero. "
                "Look, and then start with --confirm-zero."
            )

    async def move(self, angles_deg: Sequence[float]) -> tuple[float, ...]:
        """An endless axis takes the shorter way. Cancelling ramps all axes down before it returns."""
        if self._fault:
            raise self._fault
        angles_deg = check_position(self.axes, angles_deg)
        targets_deg = [
            wanted if axis.travel_deg else wanted + 360 * round((now - wanted) / 360)
            for axis, now, wanted in zip(self.axes, self._unwrapped_deg, angles_deg, strict=True)
        ]
        try:
            await self._track(self._motion.move(targets_deg))
        except asyncio.CancelledError:
            await self._track(self._motion.halt())
            raise
        return self.angles_deg

    async def park(self) -> None:
        """Return limited axes to zero, where the next start expects them."""
        pairs = zip(self.axes, self._unwrapped_deg, strict=True)
        await self.move([0.0 if axis.travel_deg else angle for axis, angle in pairs])

    async def _track(self, order: Awaitable[tuple[float, ...]]) -> None:
        try:
            self._unwrapped_deg = await order
        except Exception as error:
            self._fault = error
            raise
