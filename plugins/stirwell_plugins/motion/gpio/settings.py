"""The keys of the GPIO driver. Its default times suit every common stepper driver, from the A4988 to the DM542."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from stirwell.api import InputError, Interlock, MotionSettings, Seconds
from stirwell_plugins.motion.stepper import StepperAxis

_STEADY_STEPS_S = 2000
_FIRST_FREE_PIN = 2  # 0 and 1 are kept for the EEPROM of a HAT
_LAST_HEADER_PIN = 27

_Pin = Annotated[int, Field(ge=0, le=53, strict=True)]


class _PinUse(NamedTuple):
    pin: int
    purpose: str
    enable_active: str | None = None
    """The polarity, for an enable pin."""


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
    compute_module: bool = False
    library: str = "RPi.GPIO"
    environment: dict[str, str] = Field(default_factory=dict)

    @property
    def interlocks(self) -> dict[Interlock, int]:
        pins: dict[Interlock, int | None] = {"door": self.door_pin, "emergency_stop": self.stop_pin}
        return {interlock: pin for interlock, pin in pins.items() if pin is not None}

    @property
    def pins(self) -> list[int]:
        return sorted({use.pin for use in self._uses()})

    @model_validator(mode="after")
    def _check_pins(self) -> Self:
        """Axes may share an enable pin of one polarity, as on a CNC shield. Nothing else may be shared."""
        first_uses: dict[int, _PinUse] = {}
        for use in self._uses():
            first = first_uses.setdefault(use.pin, use)
            shared_enable = use.enable_active is not None and use.enable_active == first.enable_active
            if first != use and not shared_enable:
                raise InputError(
                    f"pin {use.pin} is used twice: as {first.purpose} and as {use.purpose}. Give each its own pin."
                )
        return self

    @model_validator(mode="after")
    def _check_header(self) -> Self:
        """The pins beyond the header's serve the Pi itself: on a Pi 4, its Ethernet, Wi-Fi and boot flash."""
        for use in self._uses():
            if use.pin > _LAST_HEADER_PIN and not self.compute_module:
                raise InputError(
                    f"pin {use.pin}, the {use.purpose}, is not on the header, and driving it could upset the Pi. "
                    f"Give its BCM number, from {_FIRST_FREE_PIN} to {_LAST_HEADER_PIN}, not its place on the header. "
                    "On a Compute Module that has this pin, say compute_module = true."
                )
        return self

    def doubts(self) -> list[str]:
        too_fast = [
            f'axis "{axis.name}" needs {rate:.0f} steps/s, and Python holds about {_STEADY_STEPS_S}. '
            "Lower its speed or its microstepping, or use the firmware."
            for axis in self.axes
            if (rate := axis.speed_deg_s * axis.steps_per_degree) > _STEADY_STEPS_S
        ]
        not_free = [
            f"pin {use.pin}, the {use.purpose}, is not a free pin of the header. "
            "Pins have BCM numbers, not the header's."
            for use in self._uses()
            if use.pin < _FIRST_FREE_PIN
        ]
        return too_fast + not_free

    def _uses(self) -> list[_PinUse]:
        uses = []
        for key in ("door_pin", "stop_pin"):
            if (pin := getattr(self, key)) is not None:
                uses.append(_PinUse(pin, key))
        for axis in self.axes:
            for key in ("step_pin", "dir_pin", "enable_pin", "home_pin"):
                if (pin := getattr(axis, key)) is not None:
                    polarity = axis.enable_active if key == "enable_pin" else None
                    uses.append(_PinUse(pin, f'{key} of axis "{axis.name}"', polarity))
        return uses
