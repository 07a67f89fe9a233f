"""The uncertainty that the user asks for."""

import math

from stirwell.api import InputError
from stirwell.api.units import Dimension

_TARGET = Dimension("a target", "0.3dB", {"dB": 1, "%": 0.01, "samples": 1})
_LOOSEST = {"dB": "below 3 dB", "%": "below 100%", "samples": "more than 1 sample"}


def parse_target(text: str) -> float:
    """The relative standard uncertainty that `0.3dB`, `5%` or `200samples` stands for."""
    number, unit = _TARGET.split(text)
    if number <= 0:
        raise InputError(f'a target of "{text}" can never be met. Give one above zero, such as 0.3dB.')
    uncertainty: float = {"dB": 10 ** (min(number, 10) / 10) - 1, "%": number / 100, "samples": number**-0.5}[unit]
    if uncertainty >= 1:
        raise InputError(f'a target of "{text}" asks no more than a single sweep gives. Ask for {_LOOSEST[unit]}.')
    return uncertainty


def uncertainty_db(uncertainty: float) -> float:
    """A relative uncertainty of power in decibels (Xue et al., section II)."""
    return 10 * math.log10(1 + uncertainty)
