"""Total antenna efficiency without a reference antenna (Holloway et al. 2012)."""

import math
from pathlib import Path

import numpy as np
from pydantic import Field

from stirwell.api import Figure, Figures, Floats, Measurement, Method, NotApplicableError, hookimpl
from stirwell_plugins.analysis import decay_time
from stirwell_plugins.analysis.averages import moments
from stirwell_plugins.analysis.figures import CENTRE, WINDOW, note_if
from stirwell_plugins.analysis.mismatch import port_share
from stirwell_plugins.analysis.quality_factor import chamber_constant

__all__ = ["enhanced_backscatter", "from_reflection", "from_three_antennas", "relative_power"]


class Options(decay_time.Options):
    ac: Path | None = Field(default=None, description="for three antennas: this run is A with B, and that A with C")
    bc: Path | None = Field(default=None, description="the run of B with C")


def relative_power(frequency_hz: Floats, stirred_power: Floats, decay_time_s: Floats, volume_m3: float) -> Floats:
    """The stirred power over that between ideal antennas: C·P/(ωτ)."""
    return np.asarray(
        chamber_constant(frequency_hz, volume_m3) * stirred_power / (2 * np.pi * frequency_hz * decay_time_s)
    )


def enhanced_backscatter(p11: Floats, p22: Floats, p21: Floats) -> Floats:
    """The enhanced backscatter constant e_b, from the stirred powers. It is 2 in an ideal chamber."""
    return np.asarray(np.sqrt(p11 * p22) / p21)


def from_reflection(relative_p11: Floats, backscatter: Floats | float = 2) -> Floats:
    """An antenna's total efficiency by the one-antenna method. With a measured e_b, it is the two-antenna method."""
    return np.asarray(np.sqrt(relative_p11 / backscatter))


def from_three_antennas(relative_ab: Floats, relative_ac: Floats, relative_bc: Floats) -> Floats:
    """The total efficiency of antenna A, from the relative powers between the three pairs."""
    return np.asarray(np.sqrt(relative_ab * relative_ac / relative_bc))


def _relative_powers(measurement: Measurement, width_hz: float) -> dict[str, Floats]:
    """Each parameter's `relative_power` in each window. It is NaN for a parameter that was not measured."""
    assert measurement.volume_m3
    windows = decay_time.windows(measurement, width_hz)
    decay_time_s = decay_time.decays(measurement, width_hz)["decay_time_s"]
    powers = dict.fromkeys(("s11", "s21", "s22"), np.full(len(windows), math.nan))
    for name in powers.keys() & measurement.recording.traces.keys():
        if measurement.of(name).has_phase:
            stirred = moments(measurement.of(name)).stirred
            at_one_second = relative_power(measurement.frequency_hz, stirred, np.ones(1), measurement.volume_m3)
            powers[name] = _window_means(at_one_second, windows) / decay_time_s
    return powers


def _window_means(curve: Floats, windows: list[slice]) -> Floats:
    return np.array([curve[columns].mean() for columns in windows])


def analyze(measurement: Measurement, options: Options) -> Figures:
    if bool(options.ac) != bool(options.bc):
        raise NotApplicableError("three antennas need both holloway.ac and holloway.bc.")
    if not options.ac and not measurement.recording.traces.keys() & {"s11", "s22"}:
        raise NotApplicableError("it needs S11 or S22, or the runs of three antennas.")
    windows = decay_time.windows(measurement, options.window_hz)
    power = _relative_powers(measurement, options.window_hz)
    backscatter = enhanced_backscatter(power["s11"], power["s22"], power["s21"])
    figures = {
        "centre_hz": _window_means(measurement.frequency_hz, windows),
        "backscatter": backscatter,
    }
    for port, antenna in ((1, "a"), (2, "b")):
        share = port_share(measurement, port)
        figures[f"one_antenna_{antenna}"] = from_reflection(power[f"s{port}{port}"])
        figures[f"two_antenna_{antenna}"] = from_reflection(power[f"s{port}{port}"], backscatter)
        figures[f"accepted_{antenna}"] = (
            np.full(len(windows), math.nan) if share is None else _window_means(share, windows)
        )
    if options.ac and options.bc and measurement.open:
        ab = power["s21"]
        ac = _relative_powers(measurement.open(options.ac), options.window_hz)["s21"]
        bc = _relative_powers(measurement.open(options.bc), options.window_hz)["s21"]
        for antenna, pairs in (("a", (ab, ac, bc)), ("b", (ab, bc, ac)), ("c", (ac, bc, ab))):
            figures[f"three_antenna_{antenna}"] = from_three_antennas(*pairs)
    doubtful = np.any(abs(backscatter - 2) > 0.4)
    return figures | {"notes": note_if(doubtful, "e_b is far from 2 in places, where the one-antenna method fails.")}


_FIGURES = {
    "centre_hz": CENTRE,
    "backscatter": Figure("enhanced backscatter constant", "", WINDOW, "headline"),
    **{
        f"{count}_antenna_{antenna}": Figure(
            f"total efficiency of {antenna.upper()}, {count}-antenna method", "", WINDOW, "headline"
        )
        for count, antennas in (("one", "ab"), ("two", "ab"), ("three", "abc"))
        for antenna in antennas
    },
    "accepted_a": Figure("1 − |⟨S11⟩|²: total over radiation efficiency of A, on port 1", "", WINDOW),
    "accepted_b": Figure("the same for B, on port 2", "", WINDOW),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [
        Method(
            "holloway",
            "antenna efficiency without a reference, from one, two or three antennas",
            analyze,
            Options,
            _FIGURES,
            needs=("phase", "even frequencies", "volume"),
            by_default=False,
        )
    ]
