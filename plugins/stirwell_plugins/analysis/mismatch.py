"""Taking the antennas' mismatch out of a transmission."""

import numpy as np

from stirwell.api import Complexes, Figure, Figures, Floats, Measurement, Method, Settings, hookimpl
from stirwell_plugins.analysis.averages import decibels, moments, require_transmission
from stirwell_plugins.analysis.figures import BAND, FREQUENCY

__all__ = ["accepted_share", "correct_mismatch"]


def accepted_share(reflections: Complexes) -> Floats:
    """The share of the power that an antenna accepts, 1 − |⟨S⟩|², from N × M reflections.

    Their mean over the positions is the antenna's reflection in free space.
    """
    share = 1 - abs(reflections.mean(axis=0)) ** 2
    return np.asarray(np.where(share > 0, share, np.nan))


def correct_mismatch(s21: Complexes, s11: Complexes, s22: Complexes) -> Complexes:
    """S21 as matched antennas would give it. All are N × M."""
    return np.asarray(s21 / np.sqrt(accepted_share(s11) * accepted_share(s22)))


def port_share(measurement: Measurement, port: int) -> Floats | None:
    """The `accepted_share` at a port, or None if its reflection was not measured with its phase."""
    name = f"s{port}{port}"
    if name not in measurement.recording.traces or not measurement.of(name).has_phase:
        return None
    return accepted_share(moments(measurement.of(name)).mean[None])


def analyze(measurement: Measurement, options: Settings) -> Figures:
    require_transmission(measurement)
    shares = {port: port_share(measurement, port) for port in (1, 2)}
    corrected = moments(measurement).power / np.prod([share for share in shares.values() if share is not None], axis=0)
    return {
        **{f"loss_{port}_db": None if share is None else -decibels(share) for port, share in shares.items()},
        "power_db": decibels(corrected),
        "mean_power_db": [decibels(corrected[band.columns].mean()) for band in measurement.bands],
        "notes": [f"port {port} is not corrected." for port, share in shares.items() if share is None],
    }


_FIGURES = {
    "loss_1_db": Figure("mismatch loss of port 1", "dB", FREQUENCY),
    "loss_2_db": Figure("mismatch loss of port 2", "dB", FREQUENCY),
    "power_db": Figure("mean power between matched antennas", "dB", FREQUENCY),
    "mean_power_db": Figure("mean power between matched antennas", "dB", BAND, "headline"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [
        Method("mismatch", "the mean power between matched antennas", analyze, figures=_FIGURES, needs=("reflections",))
    ]
