"""Curves made small enough to draw, with every peak and every fade still in them."""

import math

import numpy as np

from stirwell.api import Floats

_STRETCHES = 600

Points = dict[str, list[float | None]]


def thinned(x: Floats, y: Floats) -> Points:
    """Thin a curve to the lowest and the highest point of each stretch. What is not finite becomes a gap."""
    finite = np.isfinite(y)
    kept = np.arange(len(y))
    size = math.ceil(len(y) / _STRETCHES)
    if size > 2:
        stretches = np.minimum(np.arange(0, len(y), size)[:, None] + np.arange(size), len(y) - 1)
        lowest = np.where(finite, y, np.inf)[stretches].argmin(axis=1)
        highest = np.where(finite, y, -np.inf)[stretches].argmax(axis=1)
        kept = np.unique([stretches[:, 0] + lowest, stretches[:, 0] + highest])
    return {"x": x[kept].tolist(), "y": np.where(finite[kept], y[kept].astype(object), np.array(None)).tolist()}


def in_decibels(frequency_hz: Floats, power: Floats) -> Points:
    """A thinned curve of the power in dB."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return thinned(frequency_hz, np.round(10 * np.log10(power), 2))
