"""The tables in which a simulated analyser declares its settings, and the spelling of their values."""

from collections.abc import Sequence
from dataclasses import dataclass

from stirwell.api import Floats

OFF_ON = ("0", "1")
ON_OFF = ("1", "0")


@dataclass(frozen=True)
class Number:
    """A setting that takes a number between two limits."""

    syntax: str
    default: float
    low: float
    high: float


@dataclass(frozen=True)
class Choice:
    """A setting that takes one of a few words."""

    syntax: str
    choices: tuple[str, ...]
    """The first is the default."""


FIXTURE_SIMULATOR = Choice("CALCulate#:FSIMulator:STATe", OFF_ON)
AUTOMATIC_TIME = Choice("SENSe#:SWEep:TIME:AUTO", ON_OFF)


def stimulus(low_hz: float, high_hz: float, most_points: int) -> dict[str, Number]:
    """The settings of a sweep, as most families spell them."""
    return {
        "start": Number("SENSe#:FREQuency:STARt", low_hz, low_hz, high_hz),
        "stop": Number("SENSe#:FREQuency:STOP", high_hz, low_hz, high_hz),
        "points": Number("SENSe#:SWEep:POINts", 201, 1, most_points),
        "if_bandwidth": Number("SENSe#:BWIDth[:RESolution]", 100e3, 1, 15e6),
        "power": Number("SOURce#:POWer[:LEVel]", -5, -30, 13),
        "averages": Number("SENSe#:AVERage:COUNt", 1, 1, 65_536),
    }


def as_text(numbers: Floats) -> str:
    return ",".join(f"{number:+.11E}" for number in numbers)


def choose(argument: str, choices: Sequence[str]) -> str:
    """The choice that `argument` spells, in its short form or its long one."""
    spelled = argument.upper().replace(" ", "")
    spelled = {"ON": "1", "OFF": "0"}.get(spelled, spelled)
    for choice in sorted(choices, key=len, reverse=True):
        if spelled.startswith(choice.upper()):
            return choice
    raise ValueError(argument)
