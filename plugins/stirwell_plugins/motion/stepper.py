"""Stepper axes over anything that counts steps: degrees to steps and back, time limits, and homing."""

import asyncio
import math
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Literal, Protocol, Self

from pydantic import BeforeValidator, Field, model_validator

from stirwell.api import Axis, Degrees, DegreesPerSecond, DeviceError, InputError

ANSWER_S = 10.0

_SLOWEST_STEPS_S = 1000  # what a busy Pi still manages, whatever the speed asked for
_CLEARANCE_DEG = 2.0
_WIDEST_SWITCH_DEG = 45.0
_LONGEST_HOMED_TRAVEL_DEG = 350.0
_FINAL_APPROACH = 0.2  # of the homing speed


def _ratio(value: object) -> float:
    try:
        return float(Fraction(str(value).replace(" ", "")))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f'"{value}" is not a number or a ratio, such as 10 or "3200/360".') from None


def nearest_step(axis: Axis, angle_deg: float, steps_per_degree: float) -> int:
    """The whole step nearest to an angle, among those within the axis's travel."""
    step = round(angle_deg * steps_per_degree)
    if axis.travel_deg is None:
        return step
    low, high = (round(end_deg * steps_per_degree, 6) for end_deg in axis.travel_deg)
    return min(max(step, math.ceil(low)), math.floor(high))


class StepperAxis(Axis):
    steps_per_degree: Annotated[float, Field(gt=0), BeforeValidator(_ratio)]
    home_active: Literal["low", "high"] = "low"
    home_angle_deg: Degrees | None = Field(None, alias="home_angle")
    home_speed_deg_s: DegreesPerSecond | None = Field(None, alias="home_speed")

    @property
    def switch(self) -> str | None:
        """Where its home switch is wired, such as "pin 22"."""
        return None

    @property
    def zero(self) -> Literal["start", "switch"]:
        return "switch" if self.switch else "start"

    @model_validator(mode="after")
    def _check_switch(self) -> Self:
        """From an unknown angle, only a switch at one end can be sought without leaving the travel."""
        if not (self.switch and self.travel_deg):
            return self
        low_deg, high_deg = self.travel_deg
        home_deg = self.home_angle_deg
        if home_deg is None or low_deg < home_deg < high_deg:
            raise InputError(
                f'axis "{self.name}" has travel limits, so its home switch must sit at one end of them. '
                f'Say which, such as home_angle = "{low_deg:g} deg".'
            )
        if max(high_deg, home_deg) - min(low_deg, home_deg) > _LONGEST_HOMED_TRAVEL_DEG:
            raise InputError(
                f'axis "{self.name}" could meet its home switch at both ends of its travel, and home a turn off. '
                f"Keep both within {_LONGEST_HOMED_TRAVEL_DEG:g}°, or do without the switch."
            )
        return self

    def steps(self, angle_deg: float) -> int:
        return nearest_step(self, angle_deg, self.steps_per_degree)

    def limit_s(self, steps: float, speed_deg_s: float | None = None) -> float:
        """How long so many steps may take before something must be wrong."""
        distance_deg = abs(steps) / self.steps_per_degree
        planned_s = max(self.move_time_s(distance_deg), distance_deg / (speed_deg_s or self.speed_deg_s))
        return ANSWER_S + 2 * max(planned_s, abs(steps) / _SLOWEST_STEPS_S)

    @property
    def braking_limit_s(self) -> float:
        return self.limit_s(self.steps_per_degree * self.speed_deg_s**2 / self.acceleration_deg_s2)


@dataclass(frozen=True)
class Rest:
    """All motors, standing."""

    steps: Sequence[int]
    edge: int | None = None
    """After a seek, the step at which the switch took the level sought; None if it never did."""


class StepGenerator(Protocol):
    """Each call returns once all motors rest, or raises InterlockError if an input cut it short."""

    async def move(self, targets: Sequence[int]) -> Rest: ...

    async def halt(self) -> Rest: ...

    async def seek(self, motor: int, target: int, speed_steps_s: float, level: int) -> Rest:
        """Move toward the target, and brake once the motor's switch has held this level for the debounce time.

        If it holds it already, the edge is where the motor stands, and no step is made.
        """


class StepperMotion:
    """Stepper axes in degrees. Each counts from where it stood at opening, until it is homed."""

    def __init__(self, axes: Sequence[StepperAxis], generator: StepGenerator) -> None:
        self._axes = axes
        self._generator = generator
        self._steps: Sequence[int] = [0] * len(axes)
        self._zeros = [0] * len(axes)

    async def move(self, targets_deg: Sequence[float]) -> tuple[float, ...]:
        targets = list(self._steps)
        for index, (target_deg, angle_deg) in enumerate(zip(targets_deg, self._angles_deg, strict=True)):
            # An axis that is to stay stays, even where homing has left it just beyond its travel.
            if target_deg != angle_deg:
                targets[index] = self._zeros[index] + self._axes[index].steps(target_deg)
        await self._move(targets)
        return self._angles_deg

    async def halt(self) -> tuple[float, ...]:
        await self._rest(self._generator.halt(), max((axis.braking_limit_s for axis in self._axes), default=ANSWER_S))
        return self._angles_deg

    async def home(self, axes: Sequence[int]) -> tuple[float, ...]:
        for index in axes:
            await self._home(index)
        return self._angles_deg

    @property
    def _angles_deg(self) -> tuple[float, ...]:
        counts = zip(self._axes, self._steps, self._zeros, strict=True)
        return tuple((steps - zero) / axis.steps_per_degree for axis, steps, zero in counts)

    async def _home(self, index: int) -> None:
        """Find the switch, leave it, and meet the same edge again slowly, so that neither its width nor lag counts."""
        axis = self._axes[index]
        home_deg = axis.home_angle_deg or 0.0
        toward = -1 if axis.travel_deg and home_deg <= axis.travel_deg[0] else 1
        reach_deg = max(abs(end - home_deg) for end in axis.travel_deg) if axis.travel_deg else 360.0
        clear_deg = _CLEARANCE_DEG + axis.backlash_deg
        speed_deg_s = min(axis.home_speed_deg_s or axis.speed_deg_s / 2, axis.speed_deg_s)

        async def find(distance_deg: float, speed_deg_s: float) -> int:
            if (edge := await self._seek(index, toward * distance_deg, speed_deg_s, on=True)) is None:
                raise DeviceError(
                    f'axis "{axis.name}" turned {distance_deg:.0f}° without finding its home switch. '
                    f"Check the switch on {axis.switch}, and that the axis turns."
                )
            return edge

        async def stand_clear_of(edge: int) -> None:
            back = toward * max(2, round(clear_deg * axis.steps_per_degree))
            await self._move([edge - back if n == index else steps for n, steps in enumerate(self._steps)])

        await stand_clear_of(await find(reach_deg + clear_deg, speed_deg_s))
        stood = self._steps[index]
        if (edge := await self._seek(index, -toward * _WIDEST_SWITCH_DEG, speed_deg_s, on=False)) is None:
            raise DeviceError(
                f'the home switch of axis "{axis.name}" stayed on for {_WIDEST_SWITCH_DEG:g}°. '
                f"Check the switch on {axis.switch}, home_active, and that the axis turns."
            )
        if edge != stood:
            await stand_clear_of(edge)
        edge = await find(3 * clear_deg, _FINAL_APPROACH * speed_deg_s)
        self._zeros[index] = edge - round(home_deg * axis.steps_per_degree)

    async def _seek(self, index: int, distance_deg: float, speed_deg_s: float, *, on: bool) -> int | None:
        axis = self._axes[index]
        steps = round(distance_deg * axis.steps_per_degree)
        level = int(on == (axis.home_active == "high"))
        seeking = self._generator.seek(index, self._steps[index] + steps, speed_deg_s * axis.steps_per_degree, level)
        return (await self._rest(seeking, axis.limit_s(steps, speed_deg_s))).edge

    async def _move(self, targets: Sequence[int]) -> None:
        moves = zip(self._axes, self._steps, targets, strict=True)
        limit_s = max((axis.limit_s(target - steps) for axis, steps, target in moves), default=ANSWER_S)
        await self._rest(self._generator.move(targets), limit_s)
        for axis, steps, target in zip(self._axes, self._steps, targets, strict=True):
            if steps != target:
                raise DeviceError(f'axis "{axis.name}" stopped {abs(target - steps)} steps from its target.')

    async def _rest(self, order: Awaitable[Rest], limit_s: float) -> Rest:
        try:
            async with asyncio.timeout(limit_s):
                rest = await order
        except TimeoutError:
            raise DeviceError(f"the motors did not come to rest within {limit_s:.0f} s. Cut their power.") from None
        self._steps = rest.steps
        return rest
