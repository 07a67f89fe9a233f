"""A reverberation chamber as a sum of echoes, whose correlation between positions is known exactly.

Echoes have delays t, random phases and Rayleigh amplitudes under the power envelope exp(−t/τ). Stirrer k adds
the phase √(γ_k·t)·g_k(φ_k) to each, with g_k a periodic Gaussian process of correlation c_k, drawn anew for each
echo. Two positions then correlate as 1 / (1 + τ·Σ γ_k·(1 − c_k)) (Cozza, equations 15 and 21). A turntable adds
a phase that does not grow with delay, so it also decorrelates the echoes that miss the stirrers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stirwell.api import Complexes, Floats, Values

SPEED_OF_LIGHT = 299_792_458.0
_REFERENCE_HZ = 2e9
_SEGMENT_RATIO = 1.25
_TURNTABLE_PHASE_VARIANCE = 8.0
_ANTENNA_REFLECTION = 0.2
_DIRECT_DELAY_S = 8e-9
_EARLY_S = 60e-9
_RIPPLE_PERIOD_HZ = 70e6
_REVERSE_TRACKING = 0.97 * np.exp(0.2j)  # a calibration error, so that a driver cannot swap S12 and S21 unnoticed


@dataclass(frozen=True)
class Rotor:
    """A stirrer, or with no `rate_per_s` a turntable."""

    name: str
    width_deg: float
    """Standard deviation of the Gaussian c(Δφ)."""
    rate_per_s: float | None = None
    """γ at 2 GHz. It grows in proportion to frequency."""

    @cached_property
    def _spectrum(self) -> Floats:
        width_rad = math.radians(self.width_deg)
        spectrum = np.exp(-0.5 * (np.arange(math.ceil(4.5 / width_rad)) * width_rad) ** 2)
        spectrum[0] /= 2
        return np.asarray(spectrum / spectrum.sum())

    def harmonics(self, angles_deg: Floats) -> Floats:
        """Angles × terms. Weighted by unit normal numbers, the terms sum to g(φ); their dot product is c(Δφ)."""
        phase = np.outer(np.radians(angles_deg), np.arange(len(self._spectrum)))
        return np.asarray(np.hstack([np.cos(phase), np.sin(phase)]) * np.tile(np.sqrt(self._spectrum), 2))

    def change(self, angles_deg: Floats) -> Floats:
        """1 − c(Δφ) between each two of the angles."""
        harmonics = self.harmonics(angles_deg)
        return np.asarray(np.maximum(0, 1 - harmonics @ harmonics.T))

    def phase_variance(self, frequency_hz: float) -> tuple[float, float]:
        """The part that all echoes share, and the part per second of delay."""
        if self.rate_per_s is None:
            return _TURNTABLE_PHASE_VARIANCE, 0.0
        return 0.0, self.rate_per_s * frequency_hz / _REFERENCE_HZ


@dataclass(frozen=True)
class ChamberModel:
    volume_m3: float
    decay_time_s: float
    rotors: tuple[Rotor, ...]
    diffuse_k: float = 0.0
    """Power of the echoes that miss the stirrers, over that of the others."""
    direct_k: float = 0.0
    """The same for early rays, which no rotor changes."""
    rays: int = 1
    """How many of them share that power."""
    snr_db: float = 60.0
    efficiencies: tuple[float, float] = (1.0, 1.0)
    """Total, of the antennas on ports 1 and 2."""
    slope_db: float = 0.0
    """The antennas' loss from the sweep's start to its stop."""
    ripple_db: float = 0.0
    """The amplitude of the ripple that their mismatch adds."""
    placement_spread: float = 0.0
    """The relative standard deviation of the mean |S21|² as the turntable goes round."""

    def echo_power(self, frequency_hz: Floats) -> Floats:
        """Mean |S21|² between ideal antennas, λ³Q/(16π²V) with Q = 2πfτ (Gradoni et al., equation 11)."""
        return SPEED_OF_LIGHT**3 * self.decay_time_s / (8 * np.pi * self.volume_m3 * frequency_hz**2)

    def antenna_gain(self, frequency_hz: Floats) -> Floats:
        slope_db = self.slope_db * np.interp(frequency_hz, frequency_hz[[0, -1]], [0, 1])
        return np.asarray(
            10 ** ((self.ripple_db * np.sin(2 * np.pi * frequency_hz / _RIPPLE_PERIOD_HZ) - slope_db) / 10)
        )


class Chamber:
    """One draw of a model, seen at evenly spaced frequencies."""

    def __init__(self, model: ChamberModel, frequency_hz: Floats, seed: int) -> None:
        self.model = model
        self.frequency_hz = frequency_hz
        self.seed = seed
        self._noise = np.random.default_rng([seed, 0])
        self._echoes: dict[str, list[_Echoes]] = {}
        self._amplitude = np.sqrt(model.echo_power(frequency_hz) * model.antenna_gain(frequency_hz))
        self._ray_delays_s = _DIRECT_DELAY_S + np.r_[0, self._noise.uniform(0, _EARLY_S, model.rays - 1)]
        self._rays = np.exp(-2j * np.pi * np.outer(self._ray_delays_s, frequency_hz))
        self._level_weights = [
            np.random.default_rng([seed, 1, index]).standard_normal(rotor.harmonics(np.zeros(1)).size)
            for index, rotor in enumerate(model.rotors)
        ]
        # γ is constant within one FFT, so a wide sweep is built from segments.
        octaves = np.log(frequency_hz / frequency_hz[0]) / math.log(_SEGMENT_RATIO)
        parts = np.split(frequency_hz, np.flatnonzero(np.diff(octaves.astype(int))) + 1)
        self._segments = [_Segment.covering(part, model) for part in parts]

    def trace(self, parameter: str, angles_deg: Sequence[float], gain: complex = 1) -> Complexes:
        """What an ideal VNA with this much noise reads for `s21`, `s12`, `s11` or `s22`."""
        model = self.model
        amplitude = self._amplitude
        if parameter in ("s11", "s22"):
            # Each path is also travelled backwards, which doubles the echoes' power in a reflection.
            signal = (
                math.sqrt(2) * model.efficiencies[parameter == "s22"] * amplitude * self._field(parameter, angles_deg)
                + _ANTENNA_REFLECTION * self._rays[0]
            )
        else:
            rays = math.sqrt(model.direct_k / model.rays) * self._rays.sum(axis=0)
            signal = math.sqrt(math.prod(model.efficiencies)) * amplitude * (self._field("s21", angles_deg) + rays)
            signal *= math.sqrt(self._placement_level(angles_deg))
        noise = amplitude * 10 ** (-model.snr_db / 20) * complex_normal(self._noise, len(amplitude))
        return np.asarray(gain * signal * (_REVERSE_TRACKING if parameter == "s12" else 1) + noise)

    def true_uncertainty(
        self, angles_deg: Floats, columns: slice = slice(None), stirred_only: bool = False, window: int = 1
    ) -> float:
        """√(Σ|r_ij|²)/N for S21 at these N × rotors angles, as a root mean square over the frequencies in `columns`.

        With frequency stirring, the sum also runs over all pairs of `window` neighbouring points.
        """
        variances = np.zeros(len(self.frequency_hz))
        wanted = np.zeros(len(variances), bool)
        wanted[columns] = True
        for segment, end in zip(self._segments, np.cumsum([segment.points for segment in self._segments]), strict=True):
            if wanted[end - segment.points : end].any():
                variances[end - segment.points : end] = self._true_variance(segment, angles_deg, stirred_only, window)
        return math.sqrt(variances[columns].mean() + self._placement_variance(angles_deg))

    def _placement_level(self, angles_deg: Sequence[float]) -> float:
        """The factor on the mean power at this placement. It is log-normal, and the same at every frequency."""
        spread = self.model.placement_spread
        level = 1.0
        for rotor, weights, angle_deg in zip(self.model.rotors, self._level_weights, angles_deg, strict=True):
            if spread and rotor.rate_per_s is None:
                level *= math.exp(spread * float(rotor.harmonics(np.array([angle_deg]))[0] @ weights) - spread**2 / 2)
        return level

    def _placement_variance(self, angles_deg: Floats) -> float:
        """The variance of that factor's mean over these positions, to first order."""
        if not self.model.placement_spread:
            return 0.0
        rotors = zip(self.model.rotors, angles_deg.T, strict=True)
        correlations = [np.mean(1 - rotor.change(angles)) for rotor, angles in rotors if rotor.rate_per_s is None]
        return self.model.placement_spread**2 * float(sum(correlations))

    def _true_variance(self, segment: "_Segment", angles_deg: Floats, stirred_only: bool, window: int) -> float:
        model = self.model
        changes = segment.changes(angles_deg)
        step_hz = 1 / (segment.fft_size * segment.delay_step_s)
        powers, squares = [], []
        for offset in range(window):
            rays = model.direct_k * np.mean(np.exp(-2j * np.pi * offset * step_hz * self._ray_delays_s))
            covariance = segment.covariance(*changes, offset * step_hz) + rays
            if offset == 0:  # noise is new at every position and frequency
                covariance += 10 ** (-model.snr_db / 10) * np.eye(len(angles_deg))
            if stirred_only:
                covariance -= covariance.mean(axis=0)
                covariance -= covariance.mean(axis=1, keepdims=True)
            powers.append(np.trace(covariance).real)
            squares.append(np.sum(abs(covariance) ** 2))
        variances = np.array(squares) / powers[0] ** 2
        pairs = np.r_[window, 2 * np.arange(window - 1, 0, -1)]
        return float(variances @ pairs / window**2)

    def _field(self, path: str, angles_deg: Sequence[float]) -> Complexes:
        if path not in self._echoes:
            random = np.random.default_rng([self.seed, int(path[1:])])
            self._echoes[path] = [_Echoes(segment, random) for segment in self._segments]
        harmonics = [r.harmonics(np.array([a]))[0] for r, a in zip(self.model.rotors, angles_deg, strict=True)]
        return np.concatenate([echoes.field(harmonics) for echoes in self._echoes[path]])


@dataclass(frozen=True)
class _Segment:
    """Frequencies that share one γ, and the grid of delays whose FFT gives them."""

    model: ChamberModel
    points: int
    centre_hz: float
    fft_size: int
    delay_step_s: float

    @staticmethod
    def covering(frequency_hz: Floats, model: ChamberModel) -> "_Segment":
        step_hz = (frequency_hz[-1] - frequency_hz[0]) / max(1, len(frequency_hz) - 1) or 1 / model.decay_time_s
        # Twice the span keeps the two ends apart; 100 echoes per decay time keep the field Gaussian.
        size = 2 ** math.ceil(math.log2(max(2 * len(frequency_hz), 100 / (model.decay_time_s * step_hz))))
        return _Segment(model, len(frequency_hz), float(frequency_hz.mean()), size, 1 / (size * step_hz))

    def changes(self, angles_deg: Floats) -> tuple[Floats, Floats]:
        """Half the variance of the phase between each two positions: its shared part, and that per second of delay."""
        shared = np.zeros((len(angles_deg), len(angles_deg)))
        per_second = np.zeros_like(shared)
        for rotor, angles in zip(self.model.rotors, angles_deg.T, strict=True):
            change = rotor.change(angles)
            constant, rate = rotor.phase_variance(self.centre_hz)
            shared += constant * change
            per_second += rate * change
        return shared, per_second

    def covariance(self, shared: Floats, per_second: Floats, offset_hz: float) -> Complexes:
        """Cozza's (21) for two frequencies `offset_hz` apart, summed over the grid of delays instead of integrated."""
        half_step_s = self.delay_step_s / 2
        decay = 1 / self.model.decay_time_s
        turning = decay + 2j * np.pi * offset_hz
        echoes = 1 / np.sinh(half_step_s * (turning + per_second)) + self.model.diffuse_k / np.sinh(
            half_step_s * turning
        )
        return np.asarray(np.exp(-shared) * math.sinh(half_step_s * decay) * echoes)


class _Echoes:
    """One draw of a segment's echoes: row 0 meets the stirrers, row 1 misses them."""

    def __init__(self, segment: _Segment, random: np.random.Generator) -> None:
        model = segment.model
        self._segment = segment
        delays_s = np.arange(0.5, 8 * model.decay_time_s / segment.delay_step_s) * segment.delay_step_s
        envelope = np.exp(-delays_s / model.decay_time_s)
        powers = np.outer([1, model.diffuse_k], envelope / envelope.sum())
        draws = complex_normal(random, powers.size).reshape(powers.shape)
        # A real chamber has countless echoes. These few must not leave their total power to chance.
        self._amplitudes = np.sqrt(powers / np.average(abs(draws) ** 2, 1, envelope, keepdims=True)) * draws
        self._bins = np.arange(len(delays_s)) % segment.fft_size
        self._weights = []
        for rotor in model.rotors:
            constant, rate = rotor.phase_variance(segment.centre_hz)
            normal = random.standard_normal((len(delays_s), rotor.harmonics(np.zeros(1)).size), np.float32)
            self._weights.append(normal * np.sqrt(constant + rate * delays_s, dtype=np.float32)[:, None])

    def field(self, harmonics: Sequence[Floats]) -> Complexes:
        stirring, turning = np.zeros((2, len(self._bins)), np.float32)
        for rotor, weights, terms in zip(self._segment.model.rotors, self._weights, harmonics, strict=True):
            phase = turning if rotor.rate_per_s is None else stirring
            phase += weights @ terms.astype(np.float32)
        echoes = (self._amplitudes[0] * _phasor(stirring) + self._amplitudes[1]) * _phasor(turning)
        size = self._segment.fft_size
        folded = np.bincount(self._bins, echoes.real, size) + 1j * np.bincount(self._bins, echoes.imag, size)
        return np.fft.fft(folded)[: self._segment.points]


def _phasor(phase: Values) -> Complexes:
    return np.asarray(np.cos(phase) + 1j * np.sin(phase))


def complex_normal(random: np.random.Generator, count: int) -> Complexes:
    return random.standard_normal(2 * count).view(np.complex128) / math.sqrt(2)
