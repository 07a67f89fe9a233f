"""Is the field Rayleigh or Rice distributed? A test that allows for correlated positions.

Tabulated tests take the samples to be independent, and so reject an oversampled chamber that is perfectly good. Here
the data's Cramér–von Mises distance is ranked among those of Gaussian fields with the same correlation over position.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stirwell.api import Band, Complexes, Figure, Figures, Floats, Measurement, Method, Settings, Values, hookimpl
from stirwell_plugins.analysis.autocovariance import circular_autocovariance
from stirwell_plugins.analysis.averages import power_of
from stirwell_plugins.analysis.coherence_bandwidth import uncorrelated_sweeps
from stirwell_plugins.analysis.figures import BAND, by_band

__all__ = ["rayleigh_p_value", "rice_p_value"]

_TRIALS = 199
_MOST_POSITIONS = 1024
_MOST_FREQUENCIES = 48
_LEVELS = -np.log1p(-(np.arange(50) + 0.5) / 50)  # 50 quantiles of a Rayleigh field's power


def rayleigh_p_value(sweeps: Values, seed: int = 0) -> float:
    """The p-value of a Rayleigh field, for N × M′ amplitudes or powers at uncorrelated frequencies. At least 0.005."""
    return _p_value(power_of(sweeps), _spectrum(sweeps), power_of, seed)


def rice_p_value(sweeps: Values, seed: int = 0) -> float:
    """The p-value of a Rice field, for the same data as `rayleigh_p_value`.

    With phase, each frequency has its own unstirred part. Without, all share one K-factor, which is fitted.
    """
    spectrum = _spectrum(sweeps)
    if np.iscomplexobj(sweeps):
        return _p_value(_stirred_power(sweeps), spectrum, _stirred_power, seed)
    trial = power_of(_field(spectrum, 2000, np.random.default_rng(seed)))
    unstirred_share = math.sqrt(np.clip(2 * (1 - _second_moment(sweeps) / _second_moment(trial)), 0, 0.999))
    k_factor = unstirred_share / (1 - unstirred_share)
    return _p_value(sweeps, spectrum, lambda field: power_of(field + math.sqrt(k_factor)), seed)


def cumulative(power: Floats) -> Floats:
    """The share of the samples below each level, each over its own frequency's mean."""
    return np.searchsorted(np.sort(power / power.mean(axis=0), axis=None), _LEVELS) / power.size


def _second_moment(power: Floats) -> float:
    return float(np.mean((power / power.mean(axis=0)) ** 2))


def _stirred_power(sweeps: Complexes) -> Floats:
    return power_of(sweeps - sweeps.mean(axis=0))


def _spectrum(sweeps: Values) -> Floats:
    """The power spectrum of the stirred field over position, with a mean of 1."""
    correlation = circular_autocovariance(sweeps).mean(axis=1)
    if not np.iscomplexobj(sweeps):
        # Powers correlate as the field's square, and only the first lobe is above the noise.
        in_first_lobe = np.logical_and.accumulate(correlation > 0.02)
        lobe = np.where(in_first_lobe, np.sqrt(np.maximum(correlation, 0)), 0)
        correlation = np.maximum(lobe, np.roll(lobe[::-1], 1))
    spectrum = np.maximum(np.fft.fft(correlation).real, 0)
    spectrum[0] = max(spectrum[0], (spectrum[1] + spectrum[-1]) / 2)  # centring emptied it
    return np.asarray(spectrum / spectrum.mean())


def _field(spectrum: Floats, frequencies: int, random: np.random.Generator) -> Complexes:
    """Draw a Gaussian field with that spectrum over position, independently at each frequency."""
    white = random.standard_normal((len(spectrum), 2 * frequencies)).view(complex)
    return np.fft.ifft(white * np.sqrt(spectrum / 2)[:, None], axis=0, norm="ortho")


def _p_value(power: Floats, spectrum: Floats, observe: Callable[[Complexes], Floats], seed: int) -> float:
    """The share of drawn fields that lie as far from their mean distribution as the data. `observe` gives a power."""
    random = np.random.default_rng(seed)
    trials = (observe(_field(spectrum, power.shape[1], random)) for _ in range(_TRIALS))
    curves = np.array([cumulative(power), *map(cumulative, trials)])
    distances = np.sum((curves - curves.mean(axis=0)) ** 2, axis=1)
    return float(np.mean(distances >= distances[0]))


def analyze(measurement: Measurement, options: Settings) -> Figures:
    def figures(band: Band) -> dict[str, Any]:
        # Every other one, since a full coherence bandwidth still leaves some correlation.
        sweeps = uncorrelated_sweeps(measurement, band, 2 * _MOST_FREQUENCIES)[:_MOST_POSITIONS, ::2]
        return {
            "rayleigh_p": rayleigh_p_value(sweeps) if sweeps.size else math.nan,
            "rice_p": rice_p_value(sweeps) if sweeps.size else math.nan,
            "samples": sweeps.size,
            "cumulative": cumulative(power_of(sweeps)),
        }

    return by_band(measurement, figures) | {"level": _LEVELS, "rayleigh": -np.expm1(-_LEVELS)}


_FIGURES = {
    "rayleigh_p": Figure("p-value of Rayleigh; below 0.05 rejects", "", BAND, "headline"),
    "rice_p": Figure("p-value of Rice", "", BAND, "headline"),
    "samples": Figure("samples used", "", BAND),
    "level": Figure("power over its mean"),
    "cumulative": Figure("cumulative distribution", "", (*BAND, "level"), plot="cumulative distribution"),
    "rayleigh": Figure("that of a Rayleigh field", "", ("level",), plot="cumulative distribution"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "whether the field is Rayleigh or Rice distributed"
    return [Method("distribution", summary, analyze, figures=_FIGURES, fewest_positions=20, by_default=False)]
