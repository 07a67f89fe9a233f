"""The keys of a grbl controller, and what its own `$` settings must be to suit them."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stirwell.api import Axis, Degrees, InputError, Interlock, MotionSettings

SEARCH_FACTOR = 1.5  # homing gives up after this many times $13x

_FASTEST_STEPS_S = 30_000  # on an Uno
_LONGEST_HOMED_TRAVEL_DEG = 350.0
_SHOWN = 0.001  # `$$` rounds to this

# grblHAL makes bit fields of several of grbl's switches. The lowest bit keeps its meaning.
_ON = 1
_REPORT_PINS = 16  # of $10
_HOME_IN_PLACE = 32  # of $22
_HOMING_RATE_PER_AXIS = 512  # of $22


class GrblAxis(Axis):
    channel: Annotated[Literal["x", "y", "z"], BeforeValidator(lambda value: str(value).lower())]
    home: bool = False
    home_angle_deg: Degrees | None = Field(None, alias="home_angle")

    @property
    def zero(self) -> Literal["start", "switch"]:
        return "switch" if self.home else "start"

    @property
    def number(self) -> int:
        """Its place in a status report, and the last digit of its settings."""
        return "xyz".index(self.channel)

    @property
    def reach_deg(self) -> float:
        """How far it can stand from its home switch."""
        return max(abs(end - (self.home_angle_deg or 0.0)) for end in self.travel_deg) if self.travel_deg else 360.0

    @model_validator(mode="after")
    def _check_switch(self) -> Self:
        if self.home_angle_deg is not None and not self.home:
            raise InputError(f'axis "{self.name}" has a home_angle but does not home. Add home = true, or remove it.')
        if not (self.home and self.travel_deg):
            return self
        low_deg, high_deg = self.travel_deg
        if self.home_angle_deg is None or low_deg < self.home_angle_deg < high_deg:
            raise InputError(
                f'axis "{self.name}" has travel limits, so its home switch must sit at one end of them. '
                f'Say which, such as home_angle = "{high_deg:g} deg".'
            )
        if self.reach_deg > _LONGEST_HOMED_TRAVEL_DEG:
            raise InputError(
                f'axis "{self.name}" could meet its home switch at both ends of its travel, and home a turn off. '
                f"Keep both within {_LONGEST_HOMED_TRAVEL_DEG:g}°, or do without the switch."
            )
        return self


class GrblSettings(MotionSettings):
    port: str = Field(min_length=1)
    baud: int = Field(115_200, gt=0)
    door: bool = False
    axes: tuple[GrblAxis, ...] = Field(min_length=1)

    @property
    def interlocks(self) -> tuple[Interlock, ...]:
        return ("door",) if self.door else ()

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        channels = [axis.channel for axis in self.axes]
        if shared := [channel for channel in channels if channels.count(channel) > 1]:
            raise InputError(f'two axes on {self.port} have channel = "{shared[0]}". Give each its own.')
        return self


@dataclass(frozen=True)
class Eeprom:
    """What grbl says of itself. Its millimetre is our degree."""

    values: dict[int, float]
    startup_lines: dict[str, str]
    build_options: str
    is_grblhal: bool

    @classmethod
    def parse(cls, lines: Iterable[str]) -> Self:
        """Read the answers to `$$`, `$N` and `$I`."""
        text = "\n".join(lines)
        return cls(
            {int(key): float(value) for key, value in re.findall(r"^\$(\d+)=(-?\d+\.?\d*)", text, re.MULTILINE)},
            dict(re.findall(r"^(\$N\d)=(.*)", text, re.MULTILINE)),
            "".join(re.findall(r"^\[OPT:([^,\]]*)", text, re.MULTILINE)),
            "[FIRMWARE:grblHAL]" in text,
        )

    @property
    def complete(self) -> bool:
        per_axis = [first + number for first in (100, 110, 120, 130) for number in range(3)]
        return {1, 10, 13, *range(20, 28), *per_axis} <= self.values.keys()

    @property
    def homes_singly(self) -> bool:
        """Whether it has `$HX`. The stock build has not, and hangs when it is sent one."""
        return "H" in self.build_options

    @property
    def has_door_input(self) -> bool:
        return "+" in self.build_options

    @property
    def parks_at_open_door(self) -> bool:
        return self.has_door_input and "P" in self.build_options

    @property
    def homing_passes(self) -> float:
        """How often homing feels for each switch. Only grblHAL has a setting for it."""
        return self.values.get(43, 1)

    @property
    def pull_off_deg(self) -> float:
        return self.values[27]

    def steps_per_degree(self, axis: GrblAxis) -> float:
        return self.values[100 + axis.number]

    def speed_deg_s(self, axis: GrblAxis) -> float:
        return self.values[110 + axis.number] / 60

    def acceleration_deg_s2(self, axis: GrblAxis) -> float:
        return self.values[120 + axis.number]

    def travel_deg(self, axis: GrblAxis) -> float:
        return self.values[130 + axis.number]

    def homing_direction(self, axis: GrblAxis) -> int:
        return -1 if int(self.values[23]) >> axis.number & 1 else 1

    def homed_positions(self, axis: GrblAxis) -> tuple[float, float]:
        """The machine position after homing: in the stock build, and in one that forces the origin."""
        toward_low = self.homing_direction(axis) < 0
        return self.pull_off_deg - self.travel_deg(axis) if toward_low else -self.pull_off_deg, 0.0


def remedies(eeprom: Eeprom, axes: Sequence[GrblAxis]) -> list[str]:
    """Each line to send to grbl, with its reason. Stirwell leaves writing the EEPROM to the user."""
    found = [*_general(eeprom, axes), *(remedy for axis in axes for remedy in _rates(eeprom, axis))]
    if homed := [axis for axis in axes if axis.home]:
        found += _homing(eeprom, homed)
    return [f"{line} ({reason})" for line, reason in found]


def _general(eeprom: Eeprom, axes: Sequence[GrblAxis]) -> Iterator[tuple[str, str]]:
    values = eeprom.values
    if values[1] != 255:
        yield "$1=255", "or the motors go slack at rest"
    if eeprom.is_grblhal and eeprom.has_door_input and 61 in values:
        if (report := int(values[10]) | _ON | _REPORT_PINS) != values[10]:
            yield f"$10={report}", "to report machine positions and the door"
        if int(values[61]) & _ON:
            yield f"$61={int(values[61]) & ~_ON}", "or the door would not stop a move"
    elif not int(values[10]) & _ON:
        yield "$10=1", "to report machine positions"
    if values.get(40) and eeprom.is_grblhal:
        yield "$40=0", "or a move may be cut short without an error"
    if values[13]:
        yield "$13=0", "or angles come divided by 25.4"
    if values[20] and (free := [axis for axis in axes if not (axis.travel_deg and axis.home)]):
        yield "$20=0", f'soft limits would stop axis "{free[0].name}"'
    met = [axis for axis in axes if not axis.travel_deg or axis.home_angle_deg in axis.travel_deg]
    if int(values[21]) & _ON and met:
        yield "$21=0", f'hard limits would stop axis "{met[0].name}" at its switch'
    for key, line in eeprom.startup_lines.items():
        if re.search(r"[XYZ]|G28|G30", line):
            yield f"{key}=", "this start-up line could move an axis at each reset"


def _rates(eeprom: Eeprom, axis: GrblAxis) -> Iterator[tuple[str, str]]:
    if eeprom.steps_per_degree(axis) <= 0:
        yield f"$10{axis.number}=N", f'the steps per degree of axis "{axis.name}"'
        return
    fastest_deg_s = axis.speed_deg_s
    if not eeprom.is_grblhal:
        fastest_deg_s = min(fastest_deg_s, _FASTEST_STEPS_S / eeprom.steps_per_degree(axis))
    if not 0 < eeprom.speed_deg_s(axis) <= fastest_deg_s + _SHOWN:
        limit = "the speed" if fastest_deg_s == axis.speed_deg_s else f"{_FASTEST_STEPS_S} steps/s, grbl's limit,"
        yield f"$11{axis.number}={_down(60 * fastest_deg_s)}", f'{limit} of axis "{axis.name}" in degrees a minute'
    if not 0 < eeprom.acceleration_deg_s2(axis) <= axis.acceleration_deg_s2 + _SHOWN:
        yield f"$12{axis.number}={_down(axis.acceleration_deg_s2)}", f'the acceleration of axis "{axis.name}"'


def _homing(eeprom: Eeprom, homed: Sequence[GrblAxis]) -> Iterator[tuple[str, str]]:
    values = eeprom.values
    slowest_deg_s = min(axis.speed_deg_s for axis in homed)
    options = (int(values[22]) | _ON) & ~(_HOME_IN_PLACE | _HOMING_RATE_PER_AXIS)
    if options != values[22]:
        yield f"$22={options}", "to allow homing, by the switches and at the rates $24 and $25"
    directions = int(values[23])
    for axis in homed:
        if axis.travel_deg:
            toward_low = (axis.home_angle_deg or 0.0) <= axis.travel_deg[0]
            bit = 1 << axis.number
            directions = directions | bit if toward_low else directions & ~bit
    if directions != values[23]:
        yield f"$23={directions}", "to seek each switch at the end where home_angle puts it"
    for key, share in ((24, 0.1), (25, 0.5)):
        if not 0 < values[key] / 60 <= slowest_deg_s + _SHOWN:
            yield f"${key}={_down(60 * share * slowest_deg_s)}", "to home within the speed of each axis"
    if eeprom.pull_off_deg <= 0:
        yield "$27=2", "to back off the switches"
    for axis in homed:
        search_deg = SEARCH_FACTOR * eeprom.travel_deg(axis)
        wanted = math.ceil(axis.reach_deg)
        if search_deg < axis.reach_deg:
            yield f"$13{axis.number}={wanted}", f'or axis "{axis.name}" may give up before its switch'
        elif axis.travel_deg and eeprom.travel_deg(axis) > wanted:
            yield f"$13{axis.number}={wanted}", f'to limit how far axis "{axis.name}" runs if its switch fails'


def _down(value: float) -> str:
    return f"{math.floor(round(value * 1000, 6)) / 1000:.3f}".rstrip("0").rstrip(".")
