"""Means over positions and over frequency that several methods need."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from stirwell.api import Floats, Measurement, NotApplicableError, Values

SPEED_OF_LIGHT = 299_792_458.0


def power_of(values: Values) -> Floats:
    """The power of complex amplitudes. Real values are powers already."""
    return np.asarray(values.real**2 + values.imag**2 if np.iscomplexobj(values) else values)


@dataclass(frozen=True)
class Moments:
    """The mean value and the mean power over the positions, at each frequency."""

    mean: Values
    power: Floats
    positions: int

    @property
    def stirred(self) -> Floats:
        """The stirred power: the unbiased variance over the positions."""
        return np.asarray((self.power - power_of(self.mean)) * self.positions / (self.positions - 1))


def moments(measurement: Measurement) -> Moments:
    """Take both means in one pass over the sweeps."""
    block_sums = (np.array([rows.sum(axis=0), power_of(rows).sum(axis=0)]) for rows in measurement.row_blocks())
    value_sum, power_sum = reduce(np.add, block_sums)
    positions = measurement.positions
    return Moments(mean=value_sum / positions, power=power_sum.real / positions, positions=positions)


def smooth(curve: Floats, frequency_hz: Floats, width_hz: float) -> Floats:
    """The mean of the finite values within a rectangular window about each frequency."""
    low = np.searchsorted(frequency_hz, frequency_hz - width_hz / 2)
    high = np.searchsorted(frequency_hz, frequency_hz + width_hz / 2, side="right")
    finite = np.isfinite(curve)
    sums = running_sum(np.where(finite, curve, 0))
    counts = running_sum(finite)
    in_window = counts[high] - counts[low]
    return np.asarray((sums[high] - sums[low]) / np.where(in_window > 0, in_window, np.nan))


def running_sum(values: ArrayLike) -> Floats:
    """The sums of the first 0, 1, … and all of the values."""
    return np.concatenate([[0], np.cumsum(values)])


def finite_mean(values: Floats) -> float:
    """The mean of the finite values, or NaN if there are none."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else np.nan


def decibels(ratio: Floats | float) -> Floats:
    return np.asarray(10 * np.log10(ratio))


def require_transmission(measurement: Measurement) -> None:
    """Refuse data that are not a ratio of received to sent power, since only that has an absolute level."""
    if measurement.parameter not in ("s21", "s12", "power"):
        raise NotApplicableError(f"it needs a transmission, and {measurement.parameter} is none.")
    if power_of(next(measurement.sweeps())).mean() > 1:
        raise NotApplicableError("it needs |S21|², and these powers lie above 1.")
