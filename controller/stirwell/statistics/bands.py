"""Cutting a sweep into bands. N_eff changes with frequency, so each band has its own statistics."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stirwell.api import Band, Floats, InputError
from stirwell.api.units import FREQUENCY, format_hz

WIDEST_RATIO = 1.5
"""Within this ratio of frequencies, the correlation between positions is about the same."""

_FEWEST_POINTS = 200
_EDGE_TOLERANCE = 1e-9


def name_band(band: Band) -> str:
    """A band as warnings and advice name it, such as "30 MHz to 53 MHz"."""
    start, stop = format_hz(band.start_hz), format_hz(band.stop_hz)
    return start if start == stop else f"{start} to {stop}"


def choose_bands(frequency_hz: Floats, wanted: int | Sequence[str] | None) -> tuple[Band, ...]:
    """Bands as written (`2GHz:2.4GHz`), a number of equally wide ones, or the default."""
    if wanted is None:
        return _default_bands(frequency_hz)
    if not isinstance(wanted, int):
        return tuple(_written_band(frequency_hz, text) for text in wanted)
    if 1 <= wanted <= len(frequency_hz):
        bands = _cut(frequency_hz, np.linspace(frequency_hz[0], frequency_hz[-1], wanted + 1))
        if len(bands) == wanted:
            return bands
    raise InputError(f"{len(frequency_hz)} frequencies cannot fill {wanted} bands of equal width. Ask for fewer.")


def _default_bands(frequency_hz: Floats) -> tuple[Band, ...]:
    """Bands of equal frequency ratio: at most 1.5, unless that would leave one too few points."""
    low_hz, high_hz = frequency_hz[0], frequency_hz[-1]
    most = math.ceil(math.log(high_hz / low_hz, WIDEST_RATIO) - _EDGE_TOLERANCE)
    for count in range(most, 1, -1):
        bands = _cut(frequency_hz, np.geomspace(low_hz, high_hz, count + 1))
        if len(bands) == count and all(band.points >= _FEWEST_POINTS for band in bands):
            return bands
    return (_band(frequency_hz, 0, len(frequency_hz)),)


def _written_band(frequency_hz: Floats, text: str) -> Band:
    if text.count(":") != 1:
        raise InputError(f'"{text}" is not a band. Write START:STOP, such as 2GHz:2.4GHz.')
    start_hz, stop_hz = map(FREQUENCY.parse, text.split(":"))
    if start_hz > stop_hz:
        raise InputError(f'band "{text}" starts above its stop. Swap the two.')
    first = int(np.searchsorted(frequency_hz, start_hz * (1 - _EDGE_TOLERANCE)))
    end = int(np.searchsorted(frequency_hz, stop_hz * (1 + _EDGE_TOLERANCE), side="right"))
    if first == end:
        raise InputError(
            f'band "{text}" holds no measured frequency. '
            f"The sweep runs from {format_hz(frequency_hz[0])} to {format_hz(frequency_hz[-1])}."
        )
    return _band(frequency_hz, first, end)


def _cut(frequency_hz: Floats, edges_hz: Floats) -> tuple[Band, ...]:
    cuts = [0, *np.searchsorted(frequency_hz, edges_hz[1:-1] * (1 - _EDGE_TOLERANCE)).tolist(), len(frequency_hz)]
    return tuple(_band(frequency_hz, first, end) for first, end in pairwise(cuts) if end > first)


def _band(frequency_hz: Floats, first: int, end: int) -> Band:
    return Band(float(frequency_hz[first]), float(frequency_hz[end - 1]), slice(first, end))
