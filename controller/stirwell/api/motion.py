"""Stirrers and turntables, and what a driver for them provides."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self

from pydantic import Field, model_validator

from stirwell.api.errors import InputError
from stirwell.api.settings import Settings
from stirwell.api.units import Degrees, DegreesPerSecond, DegreesPerSecond2, Seconds


class Axis(Settings):
    """One `[[motion.axes]]` table. A driver adds its own keys in a subclass."""

    name: str = Field(min_length=1)
    role: Literal["stirrer", "turntable"] = "stirrer"
    speed_deg_s: DegreesPerSecond = Field(30.0, alias="speed")
    acceleration_deg_s2: DegreesPerSecond2 = Field(60.0, alias="acceleration")
    travel_deg: tuple[Degrees, Degrees] | None = Field(None, alias="travel")
    endless: bool | None = None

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
    def span_deg(self) -> float:
        """The arc within which every angle is a different position."""
        return 360.0 if self.travel_deg is None else min(360.0, self.travel_deg[1] - self.travel_deg[0])

    def wrap(self, angle_deg: float) -> float:
        """Fold any angle into the axis's span: 0° to 360° when endless, else within its travel."""
        low_deg = 0.0 if self.travel_deg is None else min(0.0, self.travel_deg[1] - self.span_deg)
        # Rounding first keeps 359.999999999° from standing in for 0°.
        return low_deg + round(angle_deg - low_deg, 9) % self.span_deg

    def move_time_s(self, distance_deg: float) -> float:
        """Time from rest to rest, with a trapezoidal speed profile."""
        peak_deg_s = min(self.speed_deg_s, math.sqrt(abs(distance_deg) * self.acceleration_deg_s2))
        return abs(distance_deg) / peak_deg_s + peak_deg_s / self.acceleration_deg_s2 if peak_deg_s else 0.0


class MotionSettings(Settings):
    """The `[motion]` table. A driver adds its own keys in a subclass."""

    driver: str = "gpio"
    settle_s: Seconds = Field(0.5, alias="settle")
    axes: tuple[Axis, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [axis.name for axis in self.axes]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f'two axes are called "{name}". Rename one.')
        return self


class Motion(Protocol):
    """All axes of a chamber. Angles are absolute, count from where the axes stood at opening, and do not wrap."""

    async def move(self, targets_deg: Sequence[float]) -> tuple[float, ...]:
        """Move all axes at once, and return the angles reached when all are at rest."""

    async def halt(self) -> tuple[float, ...]:
        """Ramp every axis down, and return the angles at rest. This follows every cancelled `move`."""


@dataclass(frozen=True)
class MotionDriver:
    name: str
    summary: str
    open: Callable[[Any], AbstractAsyncContextManager[Motion]]
    """Takes an instance of `settings`. Entering moves nothing; leaving makes the hardware safe."""
    settings: type[MotionSettings] = MotionSettings
