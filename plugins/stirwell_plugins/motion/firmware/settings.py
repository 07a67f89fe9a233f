"""The firmware driver's keys, and their values in the firmware's units."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from stirwell.api import InputError, Interlock, MotionSettings, Seconds
from stirwell_plugins.motion.firmware.frames import CHANNELS, TICK_S, TOP_ACCELERATION_STEPS_S2, MotorSetup, open_body
from stirwell_plugins.motion.stepper import StepperAxis

_HOME_PINS = {"x": "D9", "y": "D10", "z": "D11"}
_EDGE_JITTER_S = 10e-6  # another interrupt can delay a rising edge, and so shorten the pulse


def _whole(duration_s: float, unit_s: float) -> int:
    return math.ceil(round(duration_s / unit_s, 6))


class FirmwareAxis(StepperAxis):
    channel: Literal["x", "y", "z"]
    home: bool = False
    reversed: bool = False

    @property
    def switch(self) -> str | None:
        return f"pin {_HOME_PINS[self.channel]}" if self.home else None

    @property
    def speed_steps_s(self) -> float:
        return round(self.speed_deg_s * self.steps_per_degree, 6)


class FirmwareSettings(MotionSettings):
    port: str = Field(min_length=1)
    axes: tuple[FirmwareAxis, ...] = Field(min_length=1)
    door: bool = False
    enable_active: Literal["low", "high"] = "low"
    pulse_s: Seconds = Field(10e-6, alias="pulse", gt=0, le=500e-6)
    dir_setup_s: Seconds = Field(10e-6, alias="dir_setup", le=0.25)
    enable_delay_s: Seconds = Field(0.2, alias="enable_delay", le=5)
    debounce_s: Seconds = Field(5e-3, alias="debounce", le=0.1)
    link_timeout_s: Seconds = Field(1.0, alias="link_timeout", ge=0.25, le=10)

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        top_steps_s = round(1 / (2 * self.pulse_ticks * TICK_S), 6)
        users: dict[str, FirmwareAxis] = {}
        for axis in self.axes:
            other = users.setdefault(axis.channel, axis)
            if other is not axis:
                raise InputError(
                    f'axes "{other.name}" and "{axis.name}" are both on channel "{axis.channel}". Give each its own.'
                )
            if axis.speed_steps_s > top_steps_s:
                because = f" with pulses of {self.pulse_s * 1e6:g} µs" if self.pulse_ticks > 1 else ""
                raise InputError(
                    f'axis "{axis.name}" needs {axis.speed_steps_s:.0f} steps/s, and the firmware holds '
                    f"{top_steps_s:.0f}{because}. Lower its speed to "
                    f"{math.floor(100 * top_steps_s / axis.steps_per_degree) / 100:g} deg/s, or use fewer microsteps."
                )
        return self

    @property
    def pulse_ticks(self) -> int:
        return _whole(self.pulse_s + _EDGE_JITTER_S, TICK_S)

    @property
    def debounce_ticks(self) -> int:
        return _whole(self.debounce_s, TICK_S)

    @property
    def interlocks(self) -> tuple[Interlock, ...]:
        return ("emergency_stop", "door") if self.door else ("emergency_stop",)

    def open_body(self) -> bytes:
        motors = {axis.channel: self._motor(axis) for axis in self.axes}
        return open_body(
            [motors.get(channel, MotorSetup()) for channel in CHANNELS],
            silence_ms=_whole(self.link_timeout_s, 1e-3),
            enable_delay_ms=_whole(self.enable_delay_s, 1e-3),
            enable_level=self.enable_active == "high",
            has_door=self.door,
        )

    def _motor(self, axis: FirmwareAxis) -> MotorSetup:
        acceleration = min(axis.acceleration_deg_s2 * axis.steps_per_degree, TOP_ACCELERATION_STEPS_S2)
        dir_setup_ms = _whole(self.dir_setup_s, 1e-3)
        return MotorSetup(axis.speed_steps_s, acceleration, self.pulse_ticks, dir_setup_ms, axis.reversed)
