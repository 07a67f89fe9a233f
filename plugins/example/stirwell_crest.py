"""How far the strongest position stands above the mean: what an immunity test relies on."""

import numpy as np
from pydantic import Field

from stirwell.api import Figure, Figures, Measurement, Method, Settings, hookimpl


class Options(Settings):
    percentile: float = Field(default=100, gt=0, le=100, description="of the positions' powers; 100 is the largest")


def analyze(measurement: Measurement, options: Options) -> Figures:
    crest_db = np.full(len(measurement.frequency_hz), np.nan)
    for band in measurement.bands:
        powers = (abs(block) ** 2 if measurement.has_phase else block for block in measurement.blocks(band))
        ratios = [np.percentile(power, options.percentile, axis=0) / power.mean(axis=0) for power in powers]
        crest_db[band.columns] = 10 * np.log10(np.concatenate(ratios))
    return {"crest_db": crest_db, "mean_crest_db": [crest_db[band.columns].mean() for band in measurement.bands]}


FIGURES = {
    "crest_db": Figure("peak over mean power", "dB", over=("frequency_hz",)),
    "mean_crest_db": Figure("peak over mean power", "dB", over=("band",), role="headline"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [Method("crest", "the peak power over the mean", analyze, Options, FIGURES)]
