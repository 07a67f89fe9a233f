"""The count of independent positions against the stirrer's size (Oubaha et al., sections II and III.B)."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from stirwell.api import CubicMetres, Figure, Figures, Floats, Measurement, Method, NotApplicableError, hookimpl
from stirwell_plugins.analysis import decay_time, iec
from stirwell_plugins.analysis.averages import SPEED_OF_LIGHT, finite_mean
from stirwell_plugins.analysis.figures import CENTRE, WINDOW, note_if

__all__ = ["fit_prefactors", "large_stirrer_count", "mode_frequency_hz", "small_stirrer_count", "weyl_spacing_hz"]


class Options(decay_time.Options):
    stirrer_volume_m3: CubicMetres | None = Field(None, alias="stirrer_volume", description="the volume that it sweeps")


def weyl_spacing_hz(frequency_hz: Floats, volume_m3: float) -> Floats:
    """The mean distance between neighbouring modes."""
    return np.asarray(SPEED_OF_LIGHT**3 / (8 * np.pi * volume_m3 * frequency_hz**2))


def mode_frequency_hz(volume_m3: float, mode: int = 60) -> float:
    """A mode's frequency by Weyl's law. That of the 60th mode is one definition of the lowest usable frequency."""
    return SPEED_OF_LIGHT * math.cbrt(3 * mode / (8 * math.pi * volume_m3))


def small_stirrer_count(frequency_hz: Floats, q: Floats, stirrer_m3: float, volume_m3: float) -> Floats:
    """The independent positions of a stirrer that is small against the wavelength: equation (11) for C_s = 1."""
    return np.asarray(SPEED_OF_LIGHT / frequency_hz * stirrer_m3 ** (2 / 3) / volume_m3 * q)


def large_stirrer_count(q: Floats, stirrer_m3: float, volume_m3: float) -> Floats:
    """The independent positions of a stirrer that is large against the wavelength: equation (12) for C_l = 1."""
    return np.asarray(stirrer_m3 / volume_m3 * q)


def fit_prefactors(count: Floats, *predictions: Floats) -> Floats:
    """Fit the factors, none negative, with which the predictions add up to the count. With two, it is equation (13)."""
    from scipy.optimize import nnls

    relative = np.column_stack(predictions) / count[:, None]
    relative = relative[np.isfinite(relative).all(axis=1)]
    enough = len(relative) >= 2 * len(predictions) - 1
    return np.asarray(nnls(relative, np.ones(len(relative)))[0]) if enough else np.full(len(predictions), np.nan)


def _predictions(measurement: Measurement, options: Options) -> dict[str, Any]:
    """The figures that need a decay time: the modal overlap, and the predicted counts beside the measured one."""
    assert measurement.volume_m3
    if not (measurement.has_phase and measurement.step_hz):
        raise NotApplicableError("it needs phase and evenly spaced frequencies.")
    decays = decay_time.decays(measurement, options.window_hz)
    volume_m3 = measurement.volume_m3
    centre_hz = decays["centre_hz"]
    q = decay_time.quality_factor(centre_hz, decays["decay_time_s"])
    figures = {
        "centre_hz": centre_hz,
        "modal_overlap": decay_time.modal_overlap(centre_hz, decays["decay_time_s"], volume_m3),
    }
    if options.stirrer_volume_m3 is None or not iec.is_one_turn(measurement):
        return figures | {"notes": ["the predictions need stirrer-volume.stirrer_volume, and one turn in even steps."]}
    _, curve = iec.curves(measurement, [iec.THRESHOLD_2003])[0]  # the interpolated count
    count = np.array([finite_mean(curve[columns]) for columns in decay_time.windows(measurement, options.window_hz)])
    small = small_stirrer_count(centre_hz, q, options.stirrer_volume_m3, volume_m3)
    large = large_stirrer_count(q, options.stirrer_volume_m3, volume_m3)
    (c_small,) = fit_prefactors(count, small)
    (c_large,) = fit_prefactors(count, large)
    narrow = centre_hz[-1] < 1.5 * centre_hz[0]
    joint = np.full(2, np.nan) if narrow else fit_prefactors(count, small, large)
    return figures | {
        "count": count,
        "small": c_small * small,
        "large": c_large * large,
        "joint": joint @ [small, large],
        "c_small": c_small,
        "c_large": c_large,
        "joint_c_small": joint[0],
        "joint_c_large": joint[1],
        "notes": note_if(narrow, "telling C_s from C_l needs a frequency ratio of 1.5."),
    }


def analyze(measurement: Measurement, options: Options) -> Figures:
    assert measurement.volume_m3
    try:
        figures = _predictions(measurement, options)
    except NotApplicableError as error:
        centre_hz = np.array([(band.start_hz + band.stop_hz) / 2 for band in measurement.bands])
        figures = {"centre_hz": centre_hz, "notes": [f"there is no decay time to predict from: {error}"]}
    spacing_hz = weyl_spacing_hz(figures["centre_hz"], measurement.volume_m3)
    return figures | {"mode_spacing_hz": spacing_hz, "mode_60_hz": mode_frequency_hz(measurement.volume_m3)}


_FIGURES = {
    "centre_hz": CENTRE,
    "mode_60_hz": Figure("frequency of the 60th mode", "Hz", (), "headline"),
    "mode_spacing_hz": Figure("mean mode spacing", "Hz", WINDOW, "headline", plot="mode spacing"),
    "modal_overlap": Figure("modal overlap", "", WINDOW),
    "count": Figure("interpolated IEC count", "", WINDOW),
    "small": Figure("small-stirrer prediction", "", WINDOW),
    "large": Figure("large-stirrer prediction", "", WINDOW),
    "joint": Figure("fit of both", "", WINDOW),
    "c_small": Figure("C_s alone", "", (), "headline"),
    "c_large": Figure("C_l alone", "", (), "headline"),
    "joint_c_small": Figure("C_s in the fit of both", "", (), "headline"),
    "joint_c_large": Figure("C_l in the fit of both", "", (), "headline"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "the modes of the chamber, and the count that a stirrer of this size should give"
    return [Method("stirrer-volume", summary, analyze, Options, _FIGURES, needs=("volume",), by_default=False)]
