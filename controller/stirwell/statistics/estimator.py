"""The statistics of a run so far, band by band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stirwell.api import Band, Floats, InputError, Values
from stirwell.api.units import format_hz
from stirwell.statistics.from_amplitudes import from_amplitudes
from stirwell.statistics.from_positions import from_positions
from stirwell.statistics.from_powers import from_powers
from stirwell.statistics.over_frequency import (
    Trend,
    half_width,
    independent_frequencies,
    independent_values,
    local_scatter,
    scatter_about,
)
from stirwell.statistics.over_time import Floor, LevelStep, extrapolate_floor, largest_level_step
from stirwell.statistics.sums import BandSums, squared
from stirwell.statistics.uncertainty import Uncertainty, variance_interval

AMPLE_FREQUENCIES = 100
FEWEST_FREQUENCIES = 6
"""With fewer independent frequencies than this, a band cannot show its unstirred part."""

_FEWEST_WINDOWS = 10
_CLEARLY = 1.2
_SERIES_FREQUENCIES = 8
_CHECKPOINTS = frozenset(round(5 * 2 ** (step / 3)) for step in range(60))
_STILL = 1e-20  # a variance this far below the mean's square is rounding error


@dataclass(frozen=True)
class Quantity:
    """What is averaged, and what the user knows about it."""

    has_phase: bool
    stirred_only: bool = False
    stirring_hz: float = 0.0
    k_bound: float | None = None


@dataclass(frozen=True)
class BandEstimate:
    """A figure that the data cannot give is None."""

    band: Band
    mean_power: float
    independent_frequencies: float | None = None
    stirred_frequencies: float = 1.0
    """The independent ones within the bandwidth of frequency stirring."""
    coherence_bandwidth_hz: float | None = None
    """One-sided, at a field correlation of 0.5."""
    neighbour_correlation: float | None = None
    """Of the field at neighbouring frequencies."""
    autocovariance: tuple[float, ...] = ()
    """Over position, from lag 0: of the field, or of the power where there is no phase."""
    scatter: float | None = None
    """Of the measurand about its trend over frequency."""
    noise_share: float | None = None
    """Of the measurand."""
    uncertainty: Uncertainty | None = None
    floor: Floor | None = None
    level_step: LevelStep | None = None


class BandEstimator:
    def __init__(self, frequency_hz: Floats, band: Band, quantity: Quantity) -> None:
        self.band = band
        frequency_hz = frequency_hz[band.columns]
        self.noise: Floats | None = None
        self._quantity = quantity
        steps_hz = np.diff(frequency_hz)
        self.step_hz = float(steps_hz.mean()) if steps_hz.size and np.ptp(steps_hz) < 0.1 * steps_hz.mean() else None
        """If they are even enough to count a window in points. A Fourier transform would ask for more."""
        self.sums = BandSums(len(frequency_hz), quantity.has_phase, self._window())
        self._trend = Trend(frequency_hz)
        self._series_columns = np.unique(np.linspace(0, len(frequency_hz) - 1, _SERIES_FREQUENCIES).astype(int))
        self._series: list[Values] = []
        self._earlier: dict[int, Uncertainty] = {}

    def add(self, values: Values) -> None:
        self.sums.add(values := values[self.band.columns])
        self._series.append(values[self._series_columns])

    def estimate(self, angles_deg: Sequence[Sequence[float]]) -> BandEstimate:
        sums, quantity, power = self.sums, self._quantity, self._power()
        if not np.any((sums.variance > _STILL * squared(sums.mean))[sums.probes]):
            return BandEstimate(self.band, float(power.mean()))

        correlation = sums.frequency_correlation
        width = half_width(sums.near_lags, correlation)
        frequencies = independent_frequencies(len(power), width)
        trend = self._trend.through(power, frequencies)
        weights = trend[sums.probes] ** (-1.0 if sums.has_phase else -2.0)
        uncertainty = self._uncertainty(power, trend, width, angles_deg)
        floor = level_step = None
        if uncertainty:
            floor = extrapolate_floor(sums, weights, uncertainty, self._earlier)
            level_step = largest_level_step(sums, trend, uncertainty, frequencies, quantity.stirred_only)
            if sums.positions in _CHECKPOINTS:
                self._earlier[sums.positions] = uncertainty
        compared = frequencies >= FEWEST_FREQUENCIES
        return BandEstimate(
            self.band,
            float(power.mean()),
            independent_frequencies=frequencies,
            stirred_frequencies=independent_frequencies(sums.window, width),
            coherence_bandwidth_hz=width * self.step_hz if self.step_hz and 1 <= width < math.inf else None,
            neighbour_correlation=float(correlation[0]) if correlation.size else None,
            autocovariance=tuple(sums.position_autocovariance(weights).tolist()),
            scatter=math.sqrt(scatter_about(trend, power, sums.window, frequencies)[0]) if compared else None,
            noise_share=None if self.noise is None else float(np.mean(self.noise / trend)),
            uncertainty=uncertainty,
            floor=floor,
            level_step=level_step,
        )

    def curve(self) -> Floats:
        """The measurand at each frequency. Frequency stirring has less to average near the band's edges."""
        power, window = self._power(), np.ones(self.sums.window)
        return np.convolve(power, window, "same") / np.convolve(np.ones_like(power), window, "same")

    def scatter_width_hz(self) -> float | None:
        """The bandwidth that holds one independent value of the measurand's error."""
        sums, power = self.sums, self._power()
        frequencies = independent_frequencies(len(power), half_width(sums.near_lags, sums.frequency_correlation))
        values = independent_values(power / self._trend.through(power, frequencies) - 1)
        return self.step_hz and self.step_hz * len(power) / min(values, frequencies)

    def _power(self) -> Floats:
        sums = self.sums
        if not sums.has_phase:
            return sums.mean.copy()
        if self._quantity.stirred_only:
            return sums.variance * sums.positions / max(1, sums.positions - 1)
        return sums.variance + squared(sums.mean)

    def _uncertainty(
        self, power: Floats, trend: Floats, width: float, angles_deg: Sequence[Sequence[float]]
    ) -> Uncertainty | None:
        sums, quantity = self.sums, self._quantity
        frequencies = independent_frequencies(len(power), width)
        if frequencies < FEWEST_FREQUENCIES:
            series = np.array(self._series)
            if (quantity.k_bound is None and not quantity.stirred_only) or np.all(series == series[0]):
                return None
            angles = np.array(angles_deg) if angles_deg else None
            return from_positions(series, angles, frequencies, None if quantity.stirred_only else quantity.k_bound)
        if not sums.has_phase:
            in_window = independent_frequencies(sums.window, width)
            return from_powers(sums, trend, frequencies, in_window, quantity.k_bound or 0.0)
        return _at_least_the_scatter(
            from_amplitudes(sums, trend, frequencies, quantity.stirred_only), power / trend, sums, width
        )

    def _window(self) -> int:
        """The number of points that frequency stirring averages."""
        if not (stirring_hz := self._quantity.stirring_hz):
            return 1
        band = f"the band from {format_hz(self.band.start_hz)} to {format_hz(self.band.stop_hz)}"
        if stirring_hz * _FEWEST_WINDOWS > (self.band.stop_hz - self.band.start_hz) * (1 + 1e-9):
            raise InputError(
                f"{band} is too narrow to judge stirring over {format_hz(stirring_hz)}. "
                f"Make it {_FEWEST_WINDOWS} times as wide as that, or stir over less."
            )
        if self.step_hz is None:
            raise InputError(f"frequency stirring needs evenly spaced frequencies, and {band} has uneven ones.")
        return int(stirring_hz / self.step_hz + 1e-6) + 1


def _at_least_the_scatter(uncertainty: Uncertainty, power: Floats, sums: BandSums, width: float) -> Uncertainty:
    """A field of few modes is not Gaussian, and its mean power scatters by more than its correlations imply."""
    if (scatter := local_scatter(power, sums.window, width)) is None:
        return uncertainty
    low, high = (math.sqrt(min(1.0, bound)) for bound in variance_interval(*scatter))
    if low <= _CLEARLY * uncertainty.interval[1]:
        return uncertainty
    variance = min(1.0, scatter[0])
    stirred_variance = uncertainty.stirred_variance * max(1.0, scatter[0] / uncertainty.value**2)
    interval = uncertainty.interval[0], high
    return replace(uncertainty, value=math.sqrt(variance), interval=interval, stirred_variance=stirred_variance)


class Estimator:
    """Takes sweeps of M complex amplitudes, or of M powers where there is no phase."""

    def __init__(self, frequency_hz: Floats, bands: Sequence[Band], quantity: Quantity) -> None:
        self.positions = 0
        self.bands = [BandEstimator(frequency_hz, band, quantity) for band in bands]
        self._angles_deg: list[Sequence[float]] = []
        self._estimates: tuple[BandEstimate, ...] | None = ()

    def set_noise(self, noise: Floats) -> None:
        """The power of the receiver's noise at each frequency."""
        for band in self.bands:
            band.noise = noise[band.band.columns]

    def add(self, values: Values, angles_deg: Sequence[float] | None = None) -> None:
        self.positions += 1
        if angles_deg is not None:
            self._angles_deg.append(angles_deg)
        for band in self.bands:
            band.add(values)
        self._estimates = None
        if self.positions in _CHECKPOINTS:  # the floor is extrapolated from these, whether anyone asked or not
            self.estimate()

    def estimate(self) -> tuple[BandEstimate, ...]:
        """Empty until there is a sweep."""
        if self._estimates is None:
            self._estimates = tuple(band.estimate(self._angles_deg) for band in self.bands)
        return self._estimates
