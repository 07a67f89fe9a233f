"""The statistics of a run so far, band by band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stirwell.api import Band, Floats, Values
from stirwell.online.from_amplitudes import from_amplitudes
from stirwell.online.from_powers import from_powers
from stirwell.online.over_frequency import Trend, half_width, independent_frequencies, trend_terms
from stirwell.online.sums import BandSums, squared
from stirwell.online.uncertainty import Uncertainty

FEWEST_FREQUENCIES = 6
"""With fewer independent frequencies than this, a band gets no uncertainty at all."""

_STILL = 1e-20  # a variance this far below the mean's square is rounding error


@dataclass(frozen=True)
class BandEstimate:
    """A figure that the data cannot give is None."""

    band: Band
    mean_power: float
    independent_frequencies: float | None = None
    coherence_bandwidth_hz: float | None = None
    """One-sided, at a field correlation of 0.5."""
    autocovariance: tuple[float, ...] = ()
    """Over position, from lag 0: of the field, or of the power where there is no phase."""
    uncertainty: Uncertainty | None = None


class BandEstimator:
    def __init__(self, frequency_hz: Floats, band: Band, has_phase: bool, stirred_only: bool) -> None:
        frequency_hz = frequency_hz[band.columns]
        self._band = band
        self._stirred_only = stirred_only
        self._sums = BandSums(len(frequency_hz), has_phase)
        self._trend = Trend(frequency_hz[self._sums.probes])
        steps_hz = np.diff(frequency_hz)
        self._step_hz = float(steps_hz.mean()) if steps_hz.size and np.ptp(steps_hz) < 0.1 * steps_hz.mean() else None

    def add(self, values: Values) -> None:
        self._sums.add(values[self._band.columns])

    def estimate(self) -> BandEstimate:
        sums = self._sums
        power = mean_power(sums.mean, sums.variance, sums.positions, self._stirred_only)
        if not np.any((sums.variance > _STILL * squared(sums.mean))[sums.probes]):
            return BandEstimate(self._band, float(power.mean()))

        # Powers correlate as the square of the field's correlation (Pirkl et al., equation 14).
        width = half_width(sums.near_lags, sums.frequency_correlation ** (1 if sums.has_phase else 0.5))
        frequencies = independent_frequencies(len(power), width)
        probe_power = power[sums.probes]
        probed = min(frequencies, len(probe_power))
        terms = trend_terms(probed)
        trend = self._trend.through(probe_power, terms)

        if frequencies < FEWEST_FREQUENCIES:
            uncertainty = None
        elif sums.has_phase:
            uncertainty = from_amplitudes(sums, trend, self._stirred_only)
        else:
            uncertainty = from_powers(sums, trend, terms, probed)
        return BandEstimate(
            self._band,
            float(power.mean()),
            independent_frequencies=frequencies,
            coherence_bandwidth_hz=width * self._step_hz if self._step_hz and 1 <= width < math.inf else None,
            autocovariance=tuple(sums.position_autocovariance(trend ** (-1.0 if sums.has_phase else -2.0)).tolist()),
            uncertainty=uncertainty,
        )


class Estimator:
    """Takes sweeps of M complex amplitudes, or of M powers where there is no phase."""

    def __init__(self, frequency_hz: Floats, bands: Sequence[Band], *, has_phase: bool, stirred_only: bool) -> None:
        self.positions = 0
        self._bands = [BandEstimator(frequency_hz, band, has_phase, stirred_only) for band in bands]

    def add(self, values: Values) -> None:
        self.positions += 1
        for band in self._bands:
            band.add(values)

    def estimate(self) -> tuple[BandEstimate, ...]:
        """Empty until there is a sweep."""
        return tuple(band.estimate() for band in self._bands) if self.positions else ()


def mean_power(mean: Values, variance: Floats, positions: int, stirred_only: bool) -> Floats:
    """The measurand at each frequency, from the mean and variance over positions of amplitudes or powers."""
    if not np.iscomplexobj(mean):
        return mean
    return variance * positions / max(1, positions - 1) if stirred_only else variance + squared(mean)
