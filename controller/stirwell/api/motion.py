"""Stirrers and turntables, and what a driver for them provides."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self

from pydantic import Field, model_validator

from stirwell.api.errors import DeviceError, InputError
from stirwell.api.settings import Settings
from stirwell.api.units import Degrees, DegreesPerSecond, DegreesPerSecond2

Interlock = Literal["door", "emergency_stop"]


class Axis(Settings):
    """One `[[motion.axes]]` table. A driver adds its own keys in a subclass."""

    name: str = Field(min_length=1)
    role: Literal["stirrer", "turntable"] = "stirrer"
    speed_deg_s: DegreesPerSecond = Field(30.0, alias="speed")
    acceleration_deg_s2: DegreesPerSecond2 = Field(60.0, alias="acceleration")
    travel_deg: tuple[Degrees, Degrees] | None = Field(None, alias="travel")
    endless: bool | None = None
    backlash_deg: Degrees = Field(0.0, alias="backlash", ge=0, le=45)
    """The play in the gears. Stirwell takes it up by ending every move toward larger angles, so a driver need not."""

    @model_validator(mode="after")
    def _check_travel(self) -> Self:
        if self.travel_deg is None:
            if self.endless is False or (self.role == "turntable" and not self.endless):
                raise InputError(
                    f'axis "{self.name}" could wind up its cables. Give it limits, such as '
                    'travel = ["-180 deg", "180 deg"], or say endless = true.'
                )
        elif self.endless:
            raise InputError(f'axis "{self.name}" has both travel limits and endless = true. Remove one.')
        elif not self.travel_deg[0] <= 0 <= self.travel_deg[1] or self.travel_deg[0] == self.travel_deg[1]:
            raise InputError(f'the travel of axis "{self.name}" must run from low to high and include its zero.')
        return self

    @property
    def zero(self) -> Literal["start", "switch", "controller", "hand"]:
        """What sets 0°: where the axis stood at opening, homing, a controller that knows, or a person's marks."""
        return "start"

    @property
    def span_deg(self) -> float:
        """The arc within which every angle is a different position."""
        return 360.0 if self.travel_deg is None else min(360.0, self.travel_deg[1] - self.travel_deg[0])

    def wrap(self, angle_deg: float) -> float:
        """Fold any angle into the axis's span: 0° to 360° when endless, else within its travel."""
        low_deg = 0.0 if self.travel_deg is None else min(0.0, self.travel_deg[1] - self.span_deg)
        # Rounding first keeps 359.999999999° from standing in for 0°.
        return low_deg + round(angle_deg - low_deg, 9) % self.span_deg

    def clamp(self, angle_deg: float) -> float:
        return min(max(angle_deg, self.travel_deg[0]), self.travel_deg[1]) if self.travel_deg else angle_deg

    def room_deg(self, angle_deg: float, wanted_deg: float) -> float:
        """A turn from that angle of up to this size, to the side on which the travel has room for it."""
        low_deg, high_deg = self.travel_deg or (-math.inf, math.inf)
        up_deg = min(wanted_deg, high_deg - angle_deg)
        down_deg = min(wanted_deg, angle_deg - low_deg)
        return up_deg if up_deg >= down_deg else -down_deg

    def move_time_s(self, distance_deg: float) -> float:
        """Time from rest to rest, with a trapezoidal speed profile."""
        peak_deg_s = min(self.speed_deg_s, math.sqrt(abs(distance_deg) * self.acceleration_deg_s2))
        return abs(distance_deg) / peak_deg_s + peak_deg_s / self.acceleration_deg_s2 if peak_deg_s else 0.0


class MotionSettings(Settings):
    """One controller with its axes. A driver adds its own keys in a subclass."""

    axes: tuple[Axis, ...] = Field(min_length=1)

    @property
    def interlocks(self) -> Collection[Interlock]:
        """The interlocks that are known to be wired to this controller."""
        return ()

    def doubts(self) -> list[str]:
        """Sentences on settings that are allowed but unwise, for `stirwell check` to print."""
        return []


class Supervisor(Protocol):
    """What a motion driver can ask of the chamber. Call it from the event loop."""

    def report(self, interlock: Interlock, tripped: bool) -> None:
        """Say that an input is tripped at opening, or has changed since. All other controllers then stop too."""

    async def ask(self, request: str) -> None:
        """Return once a person confirms that they have done this. The call may be cut short, and then asks again."""

    def lost(self, error: DeviceError) -> None:
        """Say at once, also at rest, that the controller has failed or gone away, so that its inputs are unknown."""

    def slipped(self, message: str) -> None:
        """Say that an axis may have lost steps. The run warns, and the axes find their zero again before the next."""


class Motion(Protocol):
    """The axes of one controller. Angles are absolute and do not wrap. One call runs at a time.

    A DeviceError means that the angles are no longer known: Stirwell closes the driver, and moves nothing until it
    has opened it again. Only an InterlockError, raised after a `report`, leaves the driver in use.
    """

    async def move(self, targets_deg: Sequence[float]) -> tuple[float, ...]:
        """Return the angles reached, once all axes are idle and read back their targets to within their resolution."""

    async def halt(self) -> tuple[float, ...]:
        """Ramp every axis down, and return the angles at rest. This follows opening, and every call cut short."""

    async def home(self, axes: Sequence[int]) -> tuple[float, ...]:
        """Find the switches of these axes, whose `zero` is "switch", and return all angles."""


@dataclass(frozen=True)
class MotionDriver:
    name: str
    summary: str
    open: Callable[[Any, Supervisor], AbstractAsyncContextManager[Motion]]
    """Takes an instance of `settings`. Entering moves nothing; leaving makes the hardware safe."""
    settings: type[MotionSettings] = MotionSettings
    address: str | None = None
    """The key that tells one controller from another, such as `port`. Without it, all axes share one."""
