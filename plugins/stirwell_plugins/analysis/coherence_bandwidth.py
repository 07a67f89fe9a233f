"""How far apart two frequencies must be to be independent (Xue et al., equations 15 and 16)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import Field

from stirwell.api import Band, Figure, Figures, Floats, Hertz, Measurement, Method, Settings, Values, hookimpl
from stirwell_plugins.analysis.figures import BAND, by_band, note_if

__all__ = ["frequency_correlation", "one_sided_width"]

_MOST_LAGS = 200


class Options(Settings):
    threshold: float = Field(default=0.5, gt=0, lt=1, description="the correlation at which the width is read")
    bandwidth_hz: Hertz | None = Field(None, alias="bandwidth", description="for N_F; by default each band's width")


def frequency_correlation(sweeps: Values) -> Floats:
    """|ρ| of the stirred field at 0 … M/2 frequency steps, from N × M amplitudes or powers."""
    return _from_blocks([sweeps])


def one_sided_width(correlation: Floats, threshold: float = 0.5) -> float:
    """In steps; NaN if the correlation never falls that far. Under exponential decay, √(|ρ|⁻² − 1) grows evenly."""
    if not (below := np.flatnonzero(correlation < threshold)).size:
        return math.nan
    lags = below[0] + np.array([-1, 0])
    growth = np.sqrt(np.clip([*correlation[lags], threshold], 1e-6, 1) ** -2.0 - 1)
    return float(np.interp(growth[2], growth[:2], lags))


def band_correlation(measurement: Measurement, band: Band) -> Floats:
    return _from_blocks(measurement.row_blocks(band.columns))


def uncorrelated_sweeps(measurement: Measurement, band: Band, most: int = 4096) -> Values:
    """N × M′: the band at frequencies one full coherence bandwidth apart, without any that never change."""
    points = band.points
    width = one_sided_width(band_correlation(measurement, band))
    stride = max(math.ceil(points / most), points if math.isnan(width) else round(2 * width))
    sweeps = measurement.read(slice(band.columns.start, band.columns.stop, stride))
    return np.asarray(sweeps[:, np.any(sweeps != sweeps[0], axis=0)])


def _from_blocks(blocks: Iterable[Values]) -> Floats:
    spectrum: Any = 0.0
    energy: Any = 0.0
    total: Any = 0.0
    positions, origin = 0, None
    for block in blocks:
        origin = block[0] if origin is None else origin  # a steady reflection then costs no precision
        shifted, size = block - origin, 2 ** math.ceil(math.log2(2 * block.shape[1]))
        spectrum += sum(np.abs(np.fft.fft(sweep, size)) ** 2 for sweep in shifted)
        energy, total, positions = (
            energy + np.sum(np.abs(shifted) ** 2, axis=0),
            total + shifted.sum(axis=0),
            positions + len(block),
        )
    spectrum -= np.abs(np.fft.fft(total, size)) ** 2 / positions
    below = np.r_[0, np.cumsum(energy - np.abs(total) ** 2 / positions)]
    lags = np.arange(len(total) // 2 + 1)
    overlap = np.sqrt(np.maximum(below[-1 - lags] * (below[-1] - below[lags]), 1e-300))
    correlation = np.abs(np.fft.ifft(spectrum)[lags]) / overlap
    correlation[0] = 1
    return np.asarray(correlation if np.iscomplexobj(total) else np.sqrt(correlation))  # Pirkl et al. (14)


def analyze(measurement: Measurement, options: Options) -> Figures:
    step_hz = measurement.step_hz
    assert step_hz
    lags = min(_MOST_LAGS, *(band.points // 2 + 1 for band in measurement.bands))

    def figures(band: Band) -> dict[str, Any]:
        correlation = band_correlation(measurement, band)
        steps = one_sided_width(correlation, options.threshold)
        width_hz = steps * step_hz if steps >= 1 else math.nan
        return {
            "correlation": correlation[:lags],
            "one_sided_hz": width_hz,
            "full_width_hz": 2 * width_hz,
            "n_f": (options.bandwidth_hz or band.stop_hz - band.start_hz) / width_hz,
            "notes": note_if(steps < 1, "the coherence bandwidth is below the frequency step. Use a finer one.")
            + note_if(math.isnan(steps), "the coherence bandwidth is above half the band. Use a wider one."),
        }

    return by_band(measurement, figures) | {"offset_hz": step_hz * np.arange(lags)}


_FIGURES = {
    "offset_hz": Figure("frequency offset", "Hz"),
    "correlation": Figure("correlation of the stirred field", "", (*BAND, "offset_hz")),
    "one_sided_hz": Figure("one-sided width (Xue)", "Hz", BAND, "headline"),
    "full_width_hz": Figure("full width (Pirkl)", "Hz", BAND),
    "n_f": Figure("N_F, the bandwidth over the one-sided width", "", BAND),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "how far apart frequencies must be to be independent"
    return [Method("coherence-bandwidth", summary, analyze, Options, _FIGURES, needs=("even frequencies",))]
