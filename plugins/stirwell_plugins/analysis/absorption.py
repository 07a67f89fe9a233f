"""An object's absorption cross section, from the decay times with and without it."""

from pathlib import Path

import numpy as np
from pydantic import Field

from stirwell.api import Figure, Figures, Floats, Measurement, Method, hookimpl
from stirwell_plugins.analysis import decay_time
from stirwell_plugins.analysis.averages import SPEED_OF_LIGHT
from stirwell_plugins.analysis.figures import CENTRE, WINDOW

__all__ = ["absorption_cross_section_m2"]


class Options(decay_time.Options):
    empty: Path | None = Field(default=None, description="the run without the object")


def absorption_cross_section_m2(loaded_s: Floats, empty_s: Floats, volume_m3: float) -> Floats:
    """The object's absorption cross section, averaged over all directions and polarisations."""
    return np.asarray(volume_m3 / SPEED_OF_LIGHT * (1 / loaded_s - 1 / empty_s))


def analyze(measurement: Measurement, options: Options) -> Figures:
    assert options.empty and measurement.open and measurement.volume_m3
    empty_run = measurement.open(options.empty)
    loaded = decay_time.decays(measurement, options.window_hz)
    empty = decay_time.decays(empty_run, options.window_hz)
    section_m2 = absorption_cross_section_m2(loaded["decay_time_s"], empty["decay_time_s"], measurement.volume_m3)
    rate_errors = (run["decay_time_uncertainty_s"] / run["decay_time_s"] ** 2 for run in (loaded, empty))
    uncertainty_m2 = measurement.volume_m3 / SPEED_OF_LIGHT * np.hypot(*rate_errors)
    swapped = np.nanmedian(section_m2 / uncertainty_m2) < -3
    notes = [*loaded["notes"], *empty["notes"]]
    if swapped:
        notes.append("the empty run is the lossier. Are the two swapped?")
    return {
        "centre_hz": loaded["centre_hz"],
        "cross_section_m2": section_m2,
        "uncertainty_m2": uncertainty_m2,
        "notes": notes,
    }


_FIGURES = {
    "centre_hz": CENTRE,
    "cross_section_m2": Figure("absorption cross section", "m²", WINDOW, "headline"),
    "uncertainty_m2": Figure("its standard error", "m²", WINDOW, "headline"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [
        Method(
            "absorption",
            "the absorption cross section of a load",
            analyze,
            Options,
            _FIGURES,
            needs=("phase", "even frequencies", "volume", "second run"),
            by_default=False,
        )
    ]
