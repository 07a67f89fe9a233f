"""The statistics of a run so far, band by band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stirwell.api import Band, Floats, InputError, Values
from stirwell.api.units import format_hz
from stirwell.statistics.budget import add_up, few_modes_term, widening_for_few_modes
from stirwell.statistics.fading import Fading
from stirwell.statistics.from_amplitudes import from_amplitudes
from stirwell.statistics.from_positions import from_positions
from stirwell.statistics.from_powers import from_powers, variance_from_autocovariance
from stirwell.statistics.modes import Overlap, lowest_overlap, overlap_from_volume
from stirwell.statistics.over_frequency import (
    Trend,
    half_width,
    independent_frequencies,
    independent_values,
    scatter_about,
)
from stirwell.statistics.over_time import Floor, LevelStep, extrapolate_floor, largest_level_step
from stirwell.statistics.placements import PlacementCounts, PlacementSpread, known_spread, placement_variance
from stirwell.statistics.sums import BandSums, reciprocal, squared
from stirwell.statistics.uncertainty import GaussianEstimate, Uncertainty, Variance

AMPLE_FREQUENCIES = 100
FEWEST_FREQUENCIES = 6
"""With fewer independent frequencies than this, a band cannot show its unstirred part."""

FEWEST_WINDOWS = 10
"""A band must be this many times as wide as the bandwidth of frequency stirring."""

_SERIES_FREQUENCIES = 8
_CHECKPOINTS = frozenset(round(5 * 2 ** (step / 3)) for step in range(60))


@dataclass(frozen=True)
class Quantity:
    """What is averaged, and what the user knows about it and about the chamber."""

    has_phase: bool
    stirred_only: bool = False
    stirring_hz: float = 0.0
    k_bound: float | None = None
    is_transmission: bool = False
    volume_m3: float | None = None
    placement_spreads: tuple[PlacementSpread, ...] = ()
    """From the chamber's characterisation."""


@dataclass(frozen=True)
class BandEstimate:
    """The statistics of one band. A figure that the data cannot give is None."""

    band: Band
    mean_power: float
    has_phase: bool
    independent_frequencies: float | None = None
    stirred_frequencies: float = 1.0
    """The independent ones within the bandwidth of frequency stirring."""
    coherence_bandwidth_hz: float | None = None
    """One-sided, at a field correlation of 0.5."""
    neighbour_correlation: float | None = None
    """Of the field at neighbouring frequencies."""
    autocovariance: tuple[float, ...] = ()
    """Over position, from lag 0: of the field, or of the power where there is no phase."""
    scatter: Variance | None = None
    """Of the measurand about its trend over frequency."""
    noise_share: float | None = None
    """Of the measurand."""
    uncertainty: Uncertainty | None = None
    floor: Floor | None = None
    level_step: LevelStep | None = None
    fading: Fading | None = None
    overlap: Overlap | None = None
    placement_spread: PlacementSpread | None = None
    """What the placement term rests on."""
    spread_is_characterised: bool = False
    """It comes from the chamber's characterisation, and not from this run."""

    @property
    def has_few_modes(self) -> bool:
        return self.overlap is not None and self.overlap.is_low


@dataclass(frozen=True)
class _Spectrum:
    """The measurand over frequency, and how many independent values it holds."""

    power: Floats
    trend: Floats
    half_width_steps: float
    frequencies: float
    in_window: float
    """The independent frequencies that frequency stirring averages."""
    scatter: Variance


class BandEstimator:
    """Keeps the sums of one band, and turns them into its estimate."""

    def __init__(self, frequency_hz: Floats, band: Band, quantity: Quantity, placements: PlacementCounts) -> None:
        self.band = band
        self.noise: Floats | None = None
        frequency_hz = frequency_hz[band.columns]
        self._quantity = quantity
        self._placements = placements
        self._characterised = known_spread(band, quantity.placement_spreads)
        self._step_hz = _even_step_hz(frequency_hz)
        self.sums = BandSums(len(frequency_hz), quantity.has_phase, self._window())
        self._trend = Trend(frequency_hz)
        self._series_columns = np.unique(np.linspace(0, len(frequency_hz) - 1, _SERIES_FREQUENCIES).astype(int))
        self._series: list[Values] = []
        self._earlier: dict[int, GaussianEstimate] = {}

    def add(self, values: Values, group: int | None) -> None:
        values = values[self.band.columns]
        self.sums.add(values, group)
        self._series.append(values[self._series_columns])

    def estimate(self, angles_deg: Sequence[Sequence[float]]) -> BandEstimate:
        sums = self.sums
        if not sums.varies.any():
            return BandEstimate(self.band, float(self._power().mean()), sums.has_phase)
        correlation = sums.frequency_correlation
        spectrum = self._spectrum(correlation)
        width = spectrum.half_width_steps
        weights = reciprocal(spectrum.power[sums.probes]) ** 2
        if sums.has_phase:
            weights = 1 / spectrum.trend[sums.probes]
        description = BandEstimate(
            self.band,
            float(spectrum.power.mean()),
            sums.has_phase,
            independent_frequencies=spectrum.frequencies,
            stirred_frequencies=spectrum.in_window,
            coherence_bandwidth_hz=width * self._step_hz if self._step_hz and 1 <= width < math.inf else None,
            neighbour_correlation=float(correlation[0]) if correlation.size else None,
            autocovariance=tuple(sums.position_autocovariance(weights).tolist()),
            scatter=spectrum.scatter if spectrum.frequencies >= FEWEST_FREQUENCIES else None,
            noise_share=None if self.noise is None else float(np.mean(self.noise / spectrum.trend)),
        )
        gaussian = self._gaussian(spectrum, angles_deg)
        if gaussian is None:
            return description
        if sums.positions in _CHECKPOINTS:
            self._earlier[sums.positions] = gaussian
        return self._with_uncertainty(description, spectrum, gaussian, weights)

    def curve(self) -> Floats:
        """The measurand at each frequency. Frequency stirring has less to average near the band's edges."""
        power = self._power()
        window = np.ones(self.sums.window)
        return np.convolve(power, window, "same") / np.convolve(np.ones_like(power), window, "same")

    def scatter_width_hz(self) -> float | None:
        """The bandwidth that holds one independent value of the measurand's error."""
        if self._step_hz is None:
            return None
        spectrum = self._spectrum(self.sums.frequency_correlation)
        values = min(independent_values(spectrum.power / spectrum.trend - 1), spectrum.frequencies)
        return self._step_hz * self.band.points / values

    def _power(self) -> Floats:
        sums = self.sums
        if not sums.has_phase:
            return sums.mean.copy()
        if self._quantity.stirred_only:
            return sums.variance * sums.positions / max(1, sums.positions - 1)
        return sums.variance + squared(sums.mean)

    def _spectrum(self, correlation: Floats) -> _Spectrum:
        power = self._power()
        width = half_width(self.sums.near_lags, correlation)
        frequencies = independent_frequencies(len(power), width)
        trend = self._trend.through(power, frequencies)
        in_window = independent_frequencies(self.sums.window, width)
        scatter = scatter_about(trend, power, self.sums.window, frequencies)
        return _Spectrum(power, trend, width, frequencies, in_window, scatter)

    def _fading(self, spectrum: _Spectrum, stirred_variance: float) -> Fading:
        probes = int(self.sums.varies.sum())
        return Fading(self.sums.power_moment, stirred_variance, min(spectrum.frequencies, probes), self.sums.positions)

    def _gaussian(self, spectrum: _Spectrum, angles_deg: Sequence[Sequence[float]]) -> GaussianEstimate | None:
        """The terms for stirring and unstirred power, by the estimator that suits the data."""
        sums, quantity = self.sums, self._quantity
        if spectrum.frequencies < FEWEST_FREQUENCIES:
            if quantity.k_bound is None and not quantity.stirred_only:
                return None
            series = np.array(self._series)
            if np.all(series == series[0]):
                return None
            angles = np.array(angles_deg) if angles_deg else None
            k_bound = None if quantity.stirred_only else quantity.k_bound
            return from_positions(series, angles, spectrum.frequencies, k_bound)
        if sums.has_phase:
            return from_amplitudes(sums, spectrum.trend, spectrum.frequencies, quantity.stirred_only)
        fading = self._fading(spectrum, variance_from_autocovariance(sums))
        point_scatter = scatter_about(spectrum.trend, spectrum.power, 1, spectrum.frequencies).value
        return from_powers(fading, point_scatter, spectrum.scatter, spectrum.in_window, quantity.k_bound)

    def _with_uncertainty(
        self, description: BandEstimate, spectrum: _Spectrum, gaussian: GaussianEstimate, weights: Floats
    ) -> BandEstimate:
        """Add the terms for few modes and for the placement, and what follows from the sum."""
        stirred_only = self._quantity.stirred_only
        fading = self._fading(spectrum, gaussian.stirred_variance)
        overlap = self._overlap(spectrum, fading)
        # Without phase, the scatter over frequency has already counted what the modes add to the unstirred power.
        k_factor = gaussian.k_factor if self._quantity.has_phase and not stirred_only else None
        few_modes = few_modes_term(fading, k_factor or 0.0, spectrum.in_window)
        expected = gaussian.variance.value + few_modes.variance.value
        spread = self._placement_spread(gaussian, expected, fading.frequencies)

        # Once the difference between placements is known, it holds whatever the modes add to the scatter.
        unexplained = spectrum.scatter.value - expected if spread is None else 0.0
        widening = widening_for_few_modes(overlap, few_modes.variance.value, unexplained)
        placement = None if spread is None else spread.variance.scaled(1 / self._placements.effective)
        uncertainty = add_up(gaussian, few_modes, placement, widening)
        return replace(
            description,
            uncertainty=uncertainty,
            floor=extrapolate_floor(self.sums, weights, uncertainty, self._earlier, self._placements.recur),
            level_step=largest_level_step(self.sums, fading, stirred_only),
            fading=fading,
            overlap=overlap,
            placement_spread=spread,
            spread_is_characterised=spread is not None and spread is self._characterised,
        )

    def _overlap(self, spectrum: _Spectrum, fading: Fading) -> Overlap | None:
        quantity = self._quantity
        from_volume = None
        if quantity.volume_m3 and self._step_hz and spectrum.half_width_steps < math.inf:
            # A coherence bandwidth that the sweep does not resolve is at most one step.
            bandwidth_hz = max(1.0, spectrum.half_width_steps) * self._step_hz
            from_volume = overlap_from_volume(quantity.volume_m3, self.band.start_hz, bandwidth_hz)
        transmission = float(self.sums.variance.mean()) if quantity.is_transmission and quantity.has_phase else None
        return lowest_overlap(from_volume, fading, transmission)

    def _placement_spread(
        self, gaussian: GaussianEstimate, expected: float, frequencies: float
    ) -> PlacementSpread | None:
        """The run's own spread, unless the characterisation had more placements and the run does not refute it."""
        known = self._characterised
        added = placement_variance(self.sums, gaussian, expected, frequencies, self._quantity.stirred_only)
        if added is None:
            return known
        variance = added.scaled(self._placements.effective)
        if known and known.placements > self._placements.number and variance.low <= known.variance.value:
            return known
        return PlacementSpread(self.band.start_hz, self.band.stop_hz, variance, self._placements.number)

    def _window(self) -> int:
        """The number of points that frequency stirring averages."""
        stirring_hz = self._quantity.stirring_hz
        if not stirring_hz:
            return 1
        band = f"the band from {format_hz(self.band.start_hz)} to {format_hz(self.band.stop_hz)}"
        if stirring_hz * FEWEST_WINDOWS > (self.band.stop_hz - self.band.start_hz) * (1 + 1e-9):
            raise InputError(
                f"{band} is too narrow to judge stirring over {format_hz(stirring_hz)}. "
                f"Make it {FEWEST_WINDOWS} times as wide as that, or stir over less."
            )
        if self._step_hz is None:
            raise InputError(f"frequency stirring needs evenly spaced frequencies, and {band} has uneven ones.")
        return int(stirring_hz / self._step_hz + 1e-6) + 1


def _even_step_hz(frequency_hz: Floats) -> float | None:
    """The step, if the steps are even enough to count a window in points. A Fourier transform would ask for more."""
    steps_hz = np.diff(frequency_hz)
    if steps_hz.size and np.ptp(steps_hz) < 0.1 * steps_hz.mean():
        return float(steps_hz.mean())
    return None


class Estimator:
    """Takes sweeps of M complex amplitudes, or of M powers where there is no phase."""

    def __init__(self, frequency_hz: Floats, bands: Sequence[Band], quantity: Quantity) -> None:
        self.positions = 0
        self.placements = PlacementCounts()
        self.bands = [BandEstimator(frequency_hz, band, quantity, self.placements) for band in bands]
        self._angles_deg: list[Sequence[float]] = []
        self._estimates: tuple[BandEstimate, ...] | None = ()

    def set_noise(self, noise: Floats) -> None:
        """Take note of the power of the receiver's noise at each frequency."""
        for band in self.bands:
            band.noise = noise[band.band.columns]

    def add(self, values: Values, angles_deg: Sequence[float] | None = None, placement: int | None = None) -> None:
        """Take a sweep. Either every sweep of a run has a placement, or none has."""
        self.positions += 1
        if angles_deg is not None:
            self._angles_deg.append(angles_deg)
        group = None if placement is None else self.placements.add(placement)
        for band in self.bands:
            band.add(values, group)
        self._estimates = None
        if self.positions in _CHECKPOINTS:  # the floor is extrapolated from these, whether anyone asked or not
            self.estimate()

    def estimate(self) -> tuple[BandEstimate, ...]:
        """The estimate of each band. Empty until there is a sweep."""
        if self._estimates is None:
            self._estimates = tuple(band.estimate(self._angles_deg) for band in self.bands)
        return self._estimates
