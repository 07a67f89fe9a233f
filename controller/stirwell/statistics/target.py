"""The uncertainty that the user asks for."""

import math
from statistics import NormalDist

from stirwell.api import InputError
from stirwell.api.units import Dimension

_TARGET = Dimension("a target", "0.3dB", {"dB": 1, "%": 0.01, "samples": 1})
_COVERAGE = Dimension("a coverage", "95%", {"%": 0.01, "": 1})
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


def format_db(uncertainty: float) -> str:
    """A relative uncertainty as a sentence gives it, such as "0.78 dB"."""
    return f"{uncertainty_db(uncertainty):.2f} dB"


def parse_coverage(value: str | float) -> float:
    """The coverage factor k that `2`, `k=2`, `95%` or `0.95` stands for. A probability is that of a normal law."""
    number, unit = _COVERAGE.split(str(value).lower().removeprefix("k="))
    number *= _COVERAGE.scales[unit]
    if 0.68 <= number < 1:
        return NormalDist().inv_cdf((1 + number) / 2)
    if unit or not 1 <= number <= 6:
        raise InputError(f'a coverage of "{value}" is neither a factor from 1 to 6 nor a probability from 68% up.')
    return number
