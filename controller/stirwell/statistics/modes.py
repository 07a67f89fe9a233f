"""Whether a band has enough modes for its field to be Gaussian.

The modal overlap is the number of modes within the half-power width of one. Three independent signs can show that it
is low: the chamber's volume, the depth of the fading, and the strength of the transmission.
"""

import math
from dataclasses import dataclass
from typing import Literal

from stirwell.statistics.fading import Fading
from stirwell.statistics.uncertainty import significance

ENOUGH_OVERLAP = 3.0
"""Schroeder's criterion for a diffuse field."""

_AMPLE_OVERLAP = 4.0
_SPEED_OF_LIGHT = 299_792_458.0
_DEVIATIONS = 3.0  # a run looks after every sweep, so chance must seldom pass for few modes


@dataclass(frozen=True)
class Overlap:
    """The lowest modal overlap that any of the signs gives."""

    value: float
    sign: Literal["volume", "fading", "transmission"]

    @property
    def is_low(self) -> bool:
        return self.value < ENOUGH_OVERLAP

    @property
    def shortage(self) -> float:
        """1 for a low overlap. It falls to 0 just above that, so that the interval does not jump."""
        return min(1.0, max(0.0, (_AMPLE_OVERLAP - self.value) / (_AMPLE_OVERLAP - ENOUGH_OVERLAP)))

    @property
    def excess(self) -> float:
        """What so few modes add to the relative variance of the power."""
        return 2 / (math.pi * self.value)


def overlap_from_volume(volume_m3: float, frequency_hz: float, coherence_bandwidth_hz: float) -> float:
    """Weyl's density of modes times their width 1/(2πτ), which is the coherence bandwidth over √3."""
    modes_per_hz = 8 * math.pi * volume_m3 * frequency_hz**2 / _SPEED_OF_LIGHT**3
    return modes_per_hz * coherence_bandwidth_hz / math.sqrt(3)


def lowest_overlap(from_volume: float | None, fading: Fading, transmission: float | None) -> Overlap | None:
    """Gather the signs. `transmission` is the mean stirred |S21|², if that was measured. None if there is no sign."""
    signs = []
    if from_volume is not None:
        signs.append(Overlap(from_volume, "volume"))
    # A sum of modes with Gaussian couplings has κ = 2/(π·overlap).
    excess = fading.excess * significance(fading.excess / fading.error, _DEVIATIONS)
    if excess > 2 / (math.pi * _AMPLE_OVERLAP):
        signs.append(Overlap(2 / (math.pi * excess), "fading"))
    # Ideal antennas have ⟨|S21|²⟩ = 1/(2π·overlap), and real ones less. That holds for calibrated data only. These
    # show themselves by shallow fading, since |S21| cannot exceed 1.
    if transmission and transmission < 0.5 and fading.excess < -_DEVIATIONS * fading.error:
        signs.append(Overlap(1 / (2 * math.pi * transmission), "transmission"))
    return min(signs, key=lambda sign: sign.value, default=None)
