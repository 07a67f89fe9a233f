"""The chamber's Q from the power that it passes (Gradoni et al., equations 11 and 12)."""

import numpy as np
from pydantic import Field

from stirwell.api import Figure, Figures, Floats, Hertz, Measurement, Method, Settings, hookimpl
from stirwell_plugins.analysis.averages import SPEED_OF_LIGHT, moments, require_transmission, smooth
from stirwell_plugins.analysis.figures import BAND, FREQUENCY, note_if

__all__ = ["chamber_constant", "q_from_power"]


class Options(Settings):
    efficiency_1: float = Field(default=1, gt=0, le=1, description="of the sending antenna, without its mismatch; 1")
    efficiency_2: float = Field(default=1, gt=0, le=1, description="of the receiving antenna; 1")
    smoothing_hz: Hertz = Field(10e6, alias="smoothing", description="of the curve; 10 MHz")


def chamber_constant(frequency_hz: Floats, volume_m3: float) -> Floats:
    """The chamber constant C = 16π²V/λ³."""
    return np.asarray(16 * np.pi**2 * volume_m3 * (frequency_hz / SPEED_OF_LIGHT) ** 3)


def q_from_power(
    frequency_hz: Floats, s21_power: Floats, volume_m3: float, s11_power: Floats | float = 0, efficiencies: float = 1
) -> Floats:
    """Q from the means of |S21|² and |S11|² and the product of the antennas' efficiencies: equation (11)."""
    return np.asarray(chamber_constant(frequency_hz, volume_m3) * s21_power / (efficiencies * (1 - s11_power)))


def analyze(measurement: Measurement, options: Options) -> Figures:
    require_transmission(measurement)
    assert measurement.volume_m3
    frequency_hz = measurement.frequency_hz
    sender = "s22" if measurement.parameter == "s12" else "s11"
    assumed_matched = sender not in measurement.recording.traces
    reflected = 0.0 if assumed_matched else moments(measurement.of(sender)).power
    efficiencies = options.efficiency_1 * options.efficiency_2
    q = q_from_power(frequency_hz, moments(measurement).power, measurement.volume_m3, reflected, efficiencies)
    return {
        "q": [q[band.columns].mean() for band in measurement.bands],
        "q_curve": smooth(q, frequency_hz, options.smoothing_hz),
        "coherence_bandwidth_hz": [1 / np.mean((q / frequency_hz)[band.columns]) for band in measurement.bands],
        "notes": note_if(assumed_matched, f"without {sender.upper()}, the antenna's mismatch lowers this Q."),
    }


_FIGURES = {
    "q": Figure("Q from the power", "", BAND, "headline"),
    "q_curve": Figure("Q from the power", "", FREQUENCY),
    "coherence_bandwidth_hz": Figure("coherence bandwidth as f/Q (Gradoni)", "Hz", BAND),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [Method("quality-factor", "Q from the power that is passed", analyze, Options, _FIGURES, needs=("volume",))]
