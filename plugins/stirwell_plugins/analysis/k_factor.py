"""The Rician K-factor, and the uncertainty that it leaves in the mean power (Xue et al., section II)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stirwell.api import Band, Complexes, Figure, Figures, Floats, Measurement, Method, hookimpl
from stirwell_plugins.analysis.autocovariance import circular_autocovariance, lobe_sum
from stirwell_plugins.analysis.averages import decibels
from stirwell_plugins.analysis.figures import BAND, FREQUENCY, by_band
from stirwell_plugins.analysis.sources import SourceOptions, source_positions

__all__ = ["average_k_factor", "corrected_k_factor", "mean_power_uncertainty"]


def average_k_factor(sweeps: Complexes) -> Floats:
    """The K-factor at each frequency: the unstirred power over the stirred power.

    For N_S × N_M × M sweeps this is equation (4), and for N_M × M sweeps equation (3).
    """
    cube = sweeps.reshape(-1, *sweeps.shape[-2:])
    return np.asarray(np.mean(abs(cube.mean(axis=1)) ** 2, axis=0) / cube.var(axis=1).mean(axis=0))


def corrected_k_factor(raw: Floats, independent_positions: float) -> Floats:
    """The K-factor without the bias of a finite number of samples.

    The mean of N samples keeps 1/N of the stirred power, and their variance loses as much.
    """
    return np.asarray(np.maximum(0, raw - (1 + raw) / independent_positions))


def mean_power_uncertainty(k_avg: Floats | float, stirrer_samples: float, source_samples: float = 1) -> Floats:
    """The relative uncertainty of the mean power, for independent samples: equation (8)."""
    return np.asarray(np.sqrt(((1 + 2 * k_avg) / stirrer_samples + k_avg**2) / source_samples) / (1 + k_avg))


@dataclass(frozen=True)
class BandK:
    """What the K-factor of one band follows from."""

    unstirred: Floats
    stirred: Floats
    """The two powers, each for N_S source positions × frequencies."""
    field_samples: float
    power_samples: float
    """The independent samples of the field and of the power, at each source position."""

    @property
    def raw(self) -> Floats:
        return np.asarray(self.unstirred.sum() / self.stirred.sum())

    @property
    def corrected(self) -> Floats:
        return corrected_k_factor(self.raw, self.field_samples)

    @property
    def uncertainty(self) -> Floats:
        return mean_power_uncertainty(self.corrected, self.power_samples, len(self.stirred))


def band_k(measurement: Measurement, band: Band, sources: list[slice]) -> BandK:
    """Measure the unstirred and the stirred power in one band. `sources` are the rows of each source position."""
    unstirred = []
    stirred = []
    correlation = np.zeros(sources[0].stop - sources[0].start)
    for block in measurement.blocks(band):
        unstirred.append([abs(block[rows].mean(axis=0)) ** 2 for rows in sources])
        stirred.append([block[rows].var(axis=0) for rows in sources])
        correlation += np.nansum(circular_autocovariance(block[sources[0]]).real, axis=1)
    positions = np.mean([rows.stop - rows.start for rows in sources])
    correlation = correlation[: len(correlation) // 2] / correlation[0]
    # Centring lowers every lag by the share of the stirred power that the mean took.
    taken = lobe_sum(correlation) / positions
    in_first_lobe = np.logical_and.accumulate(correlation > 0)
    correlation = np.where(in_first_lobe, correlation * (1 - taken) + taken, 0)
    field_samples = float(positions / max(1, lobe_sum(correlation)))
    power_samples = float(positions / max(1, lobe_sum(correlation**2)))
    return BandK(np.hstack(unstirred), np.hstack(stirred), field_samples, power_samples)


def analyze(measurement: Measurement, options: SourceOptions) -> Figures:
    sources = source_positions(measurement, options.table_axis)
    curve = np.full(len(measurement.frequency_hz), np.nan)

    def figures(band: Band) -> dict[str, Any]:
        k = band_k(measurement, band, sources)
        curve[band.columns] = k.unstirred.sum(axis=0) / k.stirred.sum(axis=0)
        by_source = k.unstirred.sum(axis=1) / k.stirred.sum(axis=1)
        return {
            "k_avg": k.corrected,
            "k_avg_raw": k.raw,
            "k": corrected_k_factor(by_source, k.field_samples),
            "k_raw": by_source,
            "stirrer_samples": k.power_samples,
            "uncertainty": k.uncertainty,
            "uncertainty_db": decibels(1 + k.uncertainty),
            "n_eff": k.uncertainty**-2,
        }

    return by_band(measurement, figures) | {"k_avg_curve": curve, "source": np.arange(1, len(sources) + 1)}


_FIGURES = {
    "k_avg": Figure("K_avg of single placements, corrected for finite N", "", BAND, "headline"),
    "k_avg_raw": Figure("K_avg as measured", "", BAND),
    "k_avg_curve": Figure("K_avg as measured", "", FREQUENCY),
    "source": Figure("source position"),
    "k": Figure("K, corrected for finite N", "", (*BAND, "source")),
    "k_raw": Figure("K as measured", "", (*BAND, "source")),
    "stirrer_samples": Figure("N_M, from the correlation of neighbouring positions", "", BAND),
    "uncertainty": Figure("relative uncertainty of the mean power", "", BAND),
    "uncertainty_db": Figure("the same", "dB", BAND),
    "n_eff": Figure("K-factor model, of the total power", "", BAND, "count"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [
        Method("k-factor", "how much of the power is not stirred", analyze, SourceOptions, _FIGURES, needs=("phase",))
    ]
