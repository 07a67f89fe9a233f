"""How far apart two frequencies must be to be independent (Xue et al., equations 15 and 16)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import Field

from stirwell.api import Band, Figure, Figures, Floats, Hertz, Measurement, Method, Settings, Values, hookimpl
from stirwell_plugins.analysis.averages import running_sum
from stirwell_plugins.analysis.figures import BAND, by_band

__all__ = ["frequency_correlation", "one_sided_width"]

_MOST_LAGS = 200


class Options(Settings):
    threshold: float = Field(default=0.5, gt=0, lt=1, description="the correlation at which the width is read")
    bandwidth_hz: Hertz | None = Field(None, alias="bandwidth", description="for N_F; by default each band's width")


def frequency_correlation(sweeps: Values) -> Floats:
    """|ρ| of the stirred field at 0 … M/2 frequency steps, from N × M amplitudes or powers."""
    return _from_blocks([sweeps])


def one_sided_width(correlation: Floats, threshold: float = 0.5) -> float:
    """The offset, in frequency steps, at which the correlation falls to the threshold. NaN if it never does.

    Between two steps it interpolates √(|ρ|⁻² − 1), which grows linearly in a chamber with exponential decay.
    """
    below = np.flatnonzero(correlation < threshold)
    if not below.size:
        return math.nan
    lags = below[0] + np.array([-1, 0])
    growth = np.sqrt(np.clip([*correlation[lags], threshold], 1e-6, 1) ** -2.0 - 1)
    return float(np.interp(growth[2], growth[:2], lags))


def band_correlation(measurement: Measurement, band: Band) -> Floats:
    """The `frequency_correlation` of one band."""
    return _from_blocks(measurement.row_blocks(band.columns))


def uncorrelated_sweeps(measurement: Measurement, band: Band, most: int = 4096) -> Values:
    """N × M′: the band at frequencies one full coherence bandwidth apart, without any that never change."""
    width = one_sided_width(band_correlation(measurement, band))
    full_width = band.points if math.isnan(width) else round(2 * width)
    stride = max(math.ceil(band.points / most), full_width)
    sweeps = measurement.read(slice(band.columns.start, band.columns.stop, stride))
    return np.asarray(sweeps[:, np.any(sweeps != sweeps[0], axis=0)])


def _from_blocks(blocks: Iterable[Values]) -> Floats:
    """The correlation over frequency, from sums over blocks of sweeps. The mean sweep is taken out at the end."""
    spectrum: Any = 0.0
    energy: Any = 0.0
    total: Any = 0.0
    positions = 0
    origin = None
    for block in blocks:
        if origin is None:
            origin = block[0]  # a steady reflection then costs no precision
        shifted = block - origin
        fft_size = 2 ** math.ceil(math.log2(2 * block.shape[1]))
        spectrum += sum(np.abs(np.fft.fft(sweep, fft_size)) ** 2 for sweep in shifted)
        energy = energy + np.sum(np.abs(shifted) ** 2, axis=0)
        total = total + shifted.sum(axis=0)
        positions += len(block)
    spectrum -= np.abs(np.fft.fft(total, fft_size)) ** 2 / positions
    energy_below = running_sum(energy - np.abs(total) ** 2 / positions)
    lags = np.arange(len(total) // 2 + 1)
    # At each lag, only the frequencies that overlap count: all but the highest, and all but the lowest.
    lower_energy = energy_below[-1 - lags]
    upper_energy = energy_below[-1] - energy_below[lags]
    correlation = np.abs(np.fft.ifft(spectrum)[lags]) / np.sqrt(np.maximum(lower_energy * upper_energy, 1e-300))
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
        notes = []
        if steps < 1:
            notes.append("the coherence bandwidth is below the frequency step. Use a finer one.")
        if math.isnan(steps):
            notes.append("the coherence bandwidth is above half the band. Use a wider one.")
        return {
            "correlation": correlation[:lags],
            "one_sided_hz": width_hz,
            "full_width_hz": 2 * width_hz,
            "n_f": (options.bandwidth_hz or band.stop_hz - band.start_hz) / width_hz,
            "notes": notes,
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
