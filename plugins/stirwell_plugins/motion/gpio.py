"""Stepper motors on a Raspberry Pi's pins, through the RPi.GPIO API. `pulses` makes the steps."""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator, Sequence
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stirwell.api import Axis, DeviceError, InputError, MotionDriver, MotionSettings, hookimpl

_ANSWER_S = 10.0
_SLOWEST_STEPS_S = 1000  # what a busy Pi still manages, whatever the speed asked for

_REMEDIES = {
    "No module named": "Install it: pip install RPi.GPIO on a Pi 4 or older, or pip install rpi-lgpio on a Pi 5.",
    "only be run on a Raspberry Pi": "To try Stirwell on this computer, use: stirwell demo.",
    "SOC peripheral base address": "On a Pi 5, uninstall RPi.GPIO and install rpi-lgpio.",
    "No access to": "Add this user to the group gpio, and log in again.",
    "busy": "Another program holds one of the pins. End it first.",
}


def _ratio(value: object) -> float:
    try:
        return float(Fraction(str(value).replace(" ", "")))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f'"{value}" is not a number or a ratio, such as 10 or "3200/360".') from None


_Pin = Annotated[int, Field(ge=0, le=53, strict=True)]


class GpioAxis(Axis):
    steps_per_degree: Annotated[float, Field(gt=0), BeforeValidator(_ratio)]
    step_pin: _Pin
    dir_pin: _Pin
    enable_pin: _Pin | None = None
    enable_active: Literal["low", "high"] = "low"

    def steps(self, angle_deg: float) -> int:
        """The nearest whole step that lies within the travel."""
        steps = round(angle_deg * self.steps_per_degree)
        if self.travel_deg is None:
            return steps
        low, high = (int(round(limit * self.steps_per_degree, 6)) for limit in self.travel_deg)
        return min(max(steps, low), high)


class GpioSettings(MotionSettings):
    axes: tuple[GpioAxis, ...] = Field(min_length=1)
    library: str = "RPi.GPIO"
    environment: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_pins(self) -> Self:
        """Axes may share an enable pin of one polarity, as on a CNC shield. They may share nothing else."""
        users: dict[int, tuple[GpioAxis, str]] = {}
        for axis in self.axes:
            for key in ("step_pin", "dir_pin", "enable_pin"):
                if (pin := getattr(axis, key)) is None:
                    continue
                other, other_key = users.setdefault(pin, (axis, key))
                shared_enable = key == other_key == "enable_pin" and axis.enable_active == other.enable_active
                if (other, other_key) != (axis, key) and not shared_enable:
                    raise InputError(
                        f'pin {pin} is used twice: as {other_key} of axis "{other.name}" and as {key} of axis '
                        f'"{axis.name}". Give each its own pin.'
                    )
        return self


class GpioMotion:
    def __init__(self, settings: GpioSettings, process: asyncio.subprocess.Process) -> None:
        self._settings = settings
        self._axes = settings.axes
        self._process = process
        self._last_id = 0
        self._angles_deg = (0.0,) * len(self._axes)
        self.braking_s = max(self._limit_s(axis, axis.speed_deg_s**2 / axis.acceleration_deg_s2) for axis in self._axes)

    async def set_up(self) -> None:
        motors = [
            {
                "step_pin": axis.step_pin,
                "dir_pin": axis.dir_pin,
                "enable_pin": axis.enable_pin,
                "enable_level": int(axis.enable_active == "high"),
                "speed_steps_s": axis.speed_deg_s * axis.steps_per_degree,
                "acceleration_steps_s2": axis.acceleration_deg_s2 * axis.steps_per_degree,
            }
            for axis in self._axes
        ]
        await self._order({"library": self._settings.library, "motors": motors}, _ANSWER_S)

    async def move(self, targets_deg: Sequence[float]) -> tuple[float, ...]:
        moves = list(zip(self._axes, self._angles_deg, targets_deg, strict=True))
        limit_s = max(self._limit_s(axis, target - angle) for axis, angle, target in moves)
        return await self._order({"targets": [axis.steps(target) for axis, _, target in moves]}, limit_s)

    async def halt(self) -> tuple[float, ...]:
        return await self._order({}, self.braking_s)

    @staticmethod
    def _limit_s(axis: GpioAxis, distance_deg: float) -> float:
        slowest_s = abs(distance_deg) * axis.steps_per_degree / _SLOWEST_STEPS_S
        return _ANSWER_S + 2 * max(axis.move_time_s(distance_deg), slowest_s)

    async def _order(self, order: dict[str, Any], limit_s: float) -> tuple[float, ...]:
        assert self._process.stdin and self._process.stdout
        self._last_id += 1
        if not self._process.stdin.is_closing():
            self._process.stdin.write(json.dumps({"id": self._last_id, **order}).encode() + b"\n")
        try:
            async with asyncio.timeout(limit_s):
                async for line in self._process.stdout:
                    answer = json.loads(line)
                    if "error" in answer:
                        raise DeviceError(self._explain(answer["error"]))
                    if answer["id"] == self._last_id:  # an earlier id answers a move that was cancelled
                        pairs = zip(self._axes, answer["steps"], strict=True)
                        self._angles_deg = tuple(steps / axis.steps_per_degree for axis, steps in pairs)
                        return self._angles_deg
        except TimeoutError:
            raise DeviceError(f"the motors did not come to rest within {limit_s:.0f} s. Check the Pi's load.") from None
        raise DeviceError("the process that makes step pulses has ended. Check that the axes stand, and start again.")

    def _explain(self, error: str) -> str:
        remedy = next((text for clue, text in _REMEDIES.items() if clue in error), "Check the pins in [motion].")
        return f"the GPIO library {self._settings.library} failed ({error}). {remedy}"


@contextlib.asynccontextmanager
async def open_gpio(settings: GpioSettings) -> AsyncIterator[GpioMotion]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "stirwell_plugins.motion.pulses"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | settings.environment,
        start_new_session=True,
    )
    motion = GpioMotion(settings, process)
    try:
        await motion.set_up()
        yield motion
    finally:
        assert process.stdin
        process.stdin.close()
        try:
            await asyncio.wait_for(process.wait(), motion.braking_s)
        except TimeoutError:
            process.kill()
            await process.wait()


@hookimpl
def stirwell_motion_drivers() -> list[MotionDriver]:
    return [MotionDriver("gpio", "stepper drivers on a Raspberry Pi's pins", open_gpio, GpioSettings)]
