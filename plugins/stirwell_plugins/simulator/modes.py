"""A second chamber, built another way: a sum of resonances whose frequencies wander as the stirrers turn.

The modes lie at random with Weyl's density ρ, and have Gaussian couplings and one width. Stirrer k moves each by
σ·g_k(φ_k). Two positions then correlate as

    r = ∫ exp(−t/τ − (2πσt)²·Σ(1 − c_k)) dt/τ

which falls off otherwise than the echoes' does. The modes are finite in number, so the field is not quite Gaussian:
the relative variance of the mean power is ⟨r²⟩ + 4τ⟨r⟩/ρ over all pairs of positions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stirwell.api import Complexes, Floats
from stirwell_plugins.simulator.chamber import SPEED_OF_LIGHT, Rotor, complex_normal

_BINS_PER_WIDTH = 8


@dataclass(frozen=True)
class ModalModel:
    volume_m3: float
    decay_time_s: float
    rotors: tuple[Rotor, ...]
    wander_hz: float
    """σ, for each stirrer."""


class ModalChamber:
    """One draw of a model, seen at evenly spaced frequencies that span a narrow band."""

    def __init__(self, model: ModalModel, frequency_hz: Floats, seed: int) -> None:
        self.model = model
        self.frequency_hz = frequency_hz
        random = np.random.default_rng([seed, 99])
        step_hz = frequency_hz[1] - frequency_hz[0]
        width_hz = 1 / (2 * np.pi * model.decay_time_s)
        self._stride = math.ceil(_BINS_PER_WIDTH * step_hz / width_hz)
        self._bin_hz = step_hz / self._stride
        # The bins form a ring, wide enough that the band's two ends do not meet.
        self._bins = 2 ** math.ceil(math.log2(1.3 * len(frequency_hz) * self._stride))
        self._density_per_hz = 8 * np.pi * model.volume_m3 * frequency_hz.mean() ** 2 / SPEED_OF_LIGHT**3
        modes = round(self._density_per_hz * self._bins * self._bin_hz)
        self._rest_bins = random.uniform(0, self._bins, modes)
        self._couplings = complex_normal(random, modes)
        terms = sum(rotor.harmonics(np.zeros(1)).size for rotor in model.rotors)
        self._weights = random.standard_normal((modes, terms), np.float32) * np.float32(model.wander_hz / self._bin_hz)
        ringing = np.exp(-np.arange(self._bins) / (self._bins * self._bin_hz * 2 * model.decay_time_s))
        self._ringing = ringing * self._bins / math.sqrt(modes * np.sum(ringing**2))

    def trace(self, parameter: str, angles_deg: Sequence[float]) -> Complexes:
        """S21, with unit mean power."""
        rotors = zip(self.model.rotors, angles_deg, strict=True)
        harmonics = np.concatenate([rotor.harmonics(np.array([angle]))[0] for rotor, angle in rotors])
        bins = np.rint(self._rest_bins + self._weights @ harmonics.astype(np.float32)).astype(int) % self._bins
        real, imaginary = (np.bincount(bins, part, self._bins) for part in (self._couplings.real, self._couplings.imag))
        spectrum = np.fft.fft(np.fft.ifft(real + 1j * imaginary) * self._ringing)
        return spectrum[:: self._stride][: len(self.frequency_hz)]

    def true_uncertainty(self, angles_deg: Floats) -> float:
        model = self.model
        change = sum(rotor.change(angles) for rotor, angles in zip(model.rotors, angles_deg.T, strict=True))
        blur = 2 * np.pi * model.wander_hz * model.decay_time_s * np.sqrt(change)
        blurs = np.linspace(0, 1, 400) ** 2 * np.max(blur)
        times = np.linspace(0, 4, 2000) ** 2
        table = np.trapezoid(np.exp(-times - np.outer(blurs, times) ** 2), times, axis=1)
        correlation = np.interp(blur, blurs, table)
        return math.sqrt(np.mean(correlation**2) + 4 * model.decay_time_s / self._density_per_hz * np.mean(correlation))
