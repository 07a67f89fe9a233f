"""The keys of the GPIO driver. Its default times suit every common stepper driver, from the A4988 to the DM542."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stirwell.api import InputError, Interlock, MotionSettings, Seconds
from stirwell_plugins.motion.stepper import StepperAxis

_STEADY_STEPS_S = 2000
_HEADER_PINS = range(2, 28)

_Pin = Annotated[int, Field(ge=0, le=53, strict=True)]


class GpioAxis(StepperAxis):
    step_pin: _Pin
    dir_pin: _Pin
    reversed: bool = False
    enable_pin: _Pin | None = None
    enable_active: Literal["low", "high"] = "low"
    home_pin: _Pin | None = None

    @property
    def switch(self) -> str | None:
        return None if self.home_pin is None else f"pin {self.home_pin}"


class GpioSettings(MotionSettings):
    axes: tuple[GpioAxis, ...]
    """None at all where the Pi only watches the inputs."""
    door_pin: _Pin | None = None
    stop_pin: _Pin | None = None
    pulse_s: Seconds = Field(10e-6, alias="pulse", gt=0, le=1e-3)
    dir_setup_s: Seconds = Field(10e-6, alias="dir_setup", le=1)
    enable_delay_s: Seconds = Field(0.2, alias="enable_delay", le=5)
    debounce_s: Seconds = Field(5e-3, alias="debounce", le=0.1)
    library: str = "RPi.GPIO"
    environment: dict[str, str] = Field(default_factory=dict)

    @property
    def interlocks(self) -> dict[Interlock, int]:
        pins: dict[Interlock, int | None] = {"door": self.door_pin, "emergency_stop": self.stop_pin}
        return {interlock: pin for interlock, pin in pins.items() if pin is not None}

    @model_validator(mode="after")
    def _check_pins(self) -> Self:
        """Axes may share an enable pin of one polarity, as on a CNC shield. Nothing else may be shared."""
        users: dict[int, tuple[str, str | None]] = {}
        for pin, use, polarity in self._uses():
            other, other_polarity = users.setdefault(pin, (use, polarity))
            if other != use and (polarity is None or polarity != other_polarity):
                raise InputError(f"pin {pin} is used twice: as {other} and as {use}. Give each its own pin.")
        return self

    def doubts(self) -> list[str]:
        fast = [
            f'axis "{axis.name}" needs {rate:.0f} steps/s, and Python holds about {_STEADY_STEPS_S}. '
            "Lower its speed or its microstepping, or use the firmware."
            for axis in self.axes
            if (rate := axis.speed_deg_s * axis.steps_per_degree) > _STEADY_STEPS_S
        ]
        hidden = [
            f"pin {pin}, the {use}, is not a free pin of the header. Pins have BCM numbers, not the header's."
            for pin, use, _ in self._uses()
            if pin not in _HEADER_PINS
        ]
        return fast + hidden

    def _uses(self) -> list[tuple[int, str, str | None]]:
        """Each pin, what it is, and its polarity if it is an enable pin."""
        uses = [(getattr(self, key), key, None) for key in ("door_pin", "stop_pin")]
        of_axes = [
            (getattr(axis, key), f'{key} of axis "{axis.name}"', axis.enable_active if key == "enable_pin" else None)
            for axis in self.axes
            for key in ("step_pin", "dir_pin", "enable_pin", "home_pin")
        ]
        return [(pin, use, polarity) for pin, use, polarity in (*uses, *of_axes) if pin is not None]
