"""The keys of a commercial positioner."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stirwell.api import Axis, Degrees, InputError, MotionSettings
from stirwell_plugins.motion.positioner.dialect import Dialect, load_dialect

OVERRUN_DEG = 2.0
"""How far a cabled axis may stand beyond its travel, on top of its tolerance."""


def _device(value: object) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{1,16}", str(value)):
        raise InputError(f'{value!r} is not the name of a device. Use only letters and digits, such as "1A".')
    return str(value)


class PositionerAxis(Axis):
    device: Annotated[str, BeforeValidator(_device)] | None = None
    speed_setting: float | None = None
    tolerance_deg: Degrees | None = Field(None, alias="tolerance", gt=0, le=10)
    home: bool = False

    @property
    def zero(self) -> Literal["switch", "controller"]:
        return "switch" if self.home else "controller"


class PositionerSettings(MotionSettings):
    resource: str = Field(min_length=1)
    dialect: Annotated[Dialect, BeforeValidator(load_dialect)]
    visa_library: str = "@py"
    axes: tuple[PositionerAxis, ...] = Field(min_length=1)

    def tolerance_deg(self, axis: PositionerAxis) -> float:
        return axis.tolerance_deg or self.dialect.tolerance_deg

    def speed_value(self, axis: PositionerAxis) -> float | None:
        """The speed to send, in the dialect's unit. None leaves the controller its own."""
        speed = self.dialect.speed
        if speed and speed.unit == "deg/s" and "speed_deg_s" in axis.model_fields_set:
            scale: int = 10**speed.decimals
            return min(math.floor(round(axis.speed_deg_s * scale, 6)) / scale, speed.range[1])
        return axis.speed_setting

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        for axis in self.axes:
            if problem := self._device_problem(axis) or self._speed_problem(axis) or self._zero_problem(axis):
                raise InputError(f'axis "{axis.name}" {problem}')
        if len({axis.device for axis in self.axes}) < len(self.axes):
            remedy = "device" if self.dialect.devices else "resource"
            raise InputError(f"two axes are the same device on {self.resource}. Give each its own {remedy}.")
        return self

    def _device_problem(self, axis: PositionerAxis) -> str | None:
        devices = self.dialect.devices
        if devices is None and axis.device:
            return "has a device, but this dialect has one axis to a resource. Remove it."
        if devices and not devices.fullmatch(axis.device or ""):
            return f"needs a device that says which it is on its controller, of the form {devices.pattern}."
        return None

    def _speed_problem(self, axis: PositionerAxis) -> str | None:
        speed = self.dialect.speed
        value = self.speed_value(axis)
        if axis.speed_setting is not None and (speed is None or speed.unit == "deg/s"):
            return "has a speed_setting, but this dialect has neither presets nor percentages. Remove it."
        if speed is None or value is None:
            return None
        low, high = speed.range
        if not low <= value <= high or value != round(value, speed.decimals):
            key = "speed" if speed.unit == "deg/s" else "speed_setting"
            return f"needs a {key} from {low:g} to {high:g} ({speed.unit}), in steps of {10**-speed.decimals:g}."
        return None

    def _zero_problem(self, axis: PositionerAxis) -> str | None:
        if axis.home and not self.dialect.home:
            return "has home = true, but this dialect cannot home. Remove it; the controller knows its zero."
        if not (axis.travel_deg and self.dialect.wraps):
            return None
        if axis.home:
            return "has travel limits, which its controller would not heed while homing. Remove home = true."
        widest_deg = 360 - 2 * (OVERRUN_DEG + self.tolerance_deg(axis))
        if axis.travel_deg[1] - axis.travel_deg[0] > widest_deg:
            return f"has a controller that cannot tell one turn from the next. Keep its travel within {widest_deg:g}°."
        return None
