"""A chamber solved from Maxwell's equations, with no statistics put in by hand.

The field is a sum over the TE and TM modes of a metal box. Each stirrer is a rigid cloud of short-circuited resonant
dipoles, which scatter off each other and the walls to all orders. Many antenna places are solved at once, so the
truth needs no model: it is how much the mean power differs from one pair of places to another.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from stirwell.api import Floats, Values
from stirwell_plugins.simulator.chamber import SPEED_OF_LIGHT

ANTENNAS = 16
_ANTENNA_CORNERS = (0.55, 0.12, 0.12), (0.9, 0.88, 0.45)  # of the working volume, as shares of the box
_ANTENNA_SPACING = 0.5  # wavelengths


@dataclass(frozen=True)
class Box:
    name: str
    size_m: tuple[float, float, float]
    sweep: tuple[float, float, int]
    decay_time_s: float
    dipoles: int
    """In each of the two stirrers."""

    @property
    def frequency_hz(self) -> Floats:
        return np.linspace(*self.sweep)

    @property
    def volume_m3(self) -> float:
        return float(np.prod(self.size_m))

    def mode_spacing_hz(self, frequency_hz: Floats) -> Floats:
        """By Weyl's law."""
        return SPEED_OF_LIGHT**3 / (8 * np.pi * self.volume_m3 * frequency_hz**2)

    @property
    def overlap(self) -> float:
        """The modal overlap in the middle of the band."""
        return float(1 / (2 * np.pi * self.decay_time_s * self.mode_spacing_hz(self.frequency_hz.mean())))


@dataclass(frozen=True)
class _Stirrer:
    centre_m: Floats
    axes: Values
    """Turns its own coordinates, in which it rotates about the third, into those of the box."""
    places_m: Floats
    directions: Floats

    def dipoles_at(self, angle_deg: float) -> tuple[Floats, Floats]:
        cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return self.centre_m + (self.places_m @ turn)[:, self.axes], (self.directions @ turn)[:, self.axes]


class Cavity:
    """One draw of the stirrers and the antenna places in a box."""

    def __init__(self, box: Box, seed: int) -> None:
        random = np.random.default_rng(seed)
        self._box = box
        self._size_m = np.array(box.size_m)
        start_hz, stop_hz, points = box.sweep
        step_hz = (stop_hz - start_hz) / (points - 1)
        self._margin = points // 4  # modes outside the band reach into it
        bins_hz = start_hz + step_hz * np.arange(-self._margin, points + self._margin)
        self._list_modes(bins_hz, step_hz)

        self._fft_size = scipy.fft.next_fast_len(len(bins_hz) + points + 2 * self._margin)
        offsets_hz = np.fft.fftfreq(self._fft_size, 1 / self._fft_size) * step_hz
        lorentzian = 1 / (np.pi * (1 / (4 * np.pi * box.decay_time_s) + 1j * offsets_hz))
        self._line_shape = scipy.fft.fft(lorentzian).astype(np.complex64)

        a, b, c = box.size_m
        self._stirrers = [
            self._stirrer(random, (0.27 * a, 0.30 * b, 0.5 * c), (0, 1, 2), 0.24 * min(a, b), 0.45 * c),
            self._stirrer(random, (0.5 * a, 0.72 * b, 0.72 * c), (1, 2, 0), 0.24 * min(b, c), 0.45 * a),
        ]
        self._reactance = np.diag(1j * random.normal(0, 0.3, 2 * box.dipoles)).astype(np.complex64)
        self._antennas = self._couplings(self._antenna_places(random), _unit_vectors(random, ANTENNAS))

    def sweep(self, angles_deg: Sequence[float]) -> Values:
        """S21 between each two antenna places, with the others empty: frequencies × pairs, as `np.triu_indices`."""
        stirrers = zip(self._stirrers, angles_deg, strict=True)
        parts = [self._couplings(*stirrer.dipoles_at(angle_deg)) for stirrer, angle_deg in stirrers]
        z = self._impedances(np.concatenate([self._antennas, *parts], axis=2))
        n = ANTENNAS
        z = z[:, :n, :n] - z[:, :n, n:] @ np.linalg.solve(z[:, n:, n:] + self._reactance, z[:, n:, :n])
        i, j = np.triu_indices(n, 1)
        return 2 * z[:, i, j] / ((z[:, i, i] + 1) * (z[:, j, j] + 1) - z[:, i, j] ** 2)

    def _stirrer(
        self, random: np.random.Generator, centre_m: Sequence[float], axes: Sequence[int], radius: float, half: float
    ) -> _Stirrer:
        count = self._box.dipoles
        radii = radius * np.sqrt(random.uniform(0.25, 1, count))
        angles = random.uniform(0, 2 * np.pi, count)
        places = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), np.linspace(-half, half, count)])
        return _Stirrer(np.array(centre_m), np.argsort(axes), places, _unit_vectors(random, count))

    def _antenna_places(self, random: np.random.Generator) -> Floats:
        spacing_m = _ANTENNA_SPACING * SPEED_OF_LIGHT / self._box.frequency_hz.mean()
        places: list[Floats] = []
        while len(places) < ANTENNAS:
            place = random.uniform(*_ANTENNA_CORNERS) * self._size_m
            if all(np.linalg.norm(place - other) > spacing_m for other in places):
                places.append(place)
        return np.array(places)

    def _list_modes(self, bins_hz: Floats, step_hz: float) -> None:
        """Find each mode's indices and field vector, and give it a slot in the bin of its frequency."""
        ranges = (np.arange(int(2 * bins_hz[-1] * side / SPEED_OF_LIGHT) + 1) for side in self._size_m)
        indices = np.stack(np.meshgrid(*ranges), -1).reshape(-1, 3)
        k = np.pi * indices / self._size_m
        bins = np.rint((SPEED_OF_LIGHT * np.linalg.norm(k, axis=1) / (2 * np.pi) - bins_hz[0]) / step_hz).astype(int)
        zeros = (indices == 0).sum(axis=1)
        exists = (bins >= 0) & (bins < len(bins_hz)) & (zeros < 2)
        indices, k, bins, zeros = indices[exists], k[exists], bins[exists], zeros[exists]

        # Three indices above zero give a TE and a TM mode. With one zero there is only one mode.
        first = np.where(zeros[:, None] == 1, indices == 0, np.cross(k, (0, 0, 1)))
        second = np.cross(k, first)[zeros == 0]
        fields = np.concatenate([first, second])
        norms = np.concatenate([np.where(zeros, 12.0, 24.0), np.full(len(second), 24.0)])
        bins = np.concatenate([bins, bins[zeros == 0]])
        strengths = np.sqrt(norms * self._box.mode_spacing_hz(bins_hz[bins]))
        self._indices = np.concatenate([indices, indices[zeros == 0]])
        self._fields = fields / np.linalg.norm(fields, axis=1, keepdims=True) * strengths[:, None]

        order = np.argsort(bins, kind="stable")
        ranks = np.empty(len(bins), int)
        ranks[order] = np.arange(len(bins)) - np.searchsorted(bins[order], bins[order])
        self._slots = bins, ranks
        self._binned_shape = len(bins_hz), ranks.max() + 1

    def _couplings(self, places_m: Floats, directions: Floats) -> Values:
        """How strongly each dipole couples to each mode: bins × modes in a bin × dipoles."""
        sines, cosines = [], []
        for axis, indices in enumerate(self._indices.T):
            phases = np.pi * np.outer(np.arange(indices.max() + 1), places_m[:, axis]) / self._size_m[axis]
            sines.append(np.sin(phases).astype(np.float32)[indices])
            cosines.append(np.cos(phases).astype(np.float32)[indices])
        shapes = cosines[0] * sines[1] * sines[2], sines[0] * cosines[1] * sines[2], sines[0] * sines[1] * cosines[2]
        binned = np.zeros((*self._binned_shape, len(places_m)), np.float32)
        binned[self._slots] = sum(shapes[n] * np.outer(self._fields[:, n], directions[:, n]) for n in range(3))
        return binned

    def _impedances(self, couplings: Values) -> Values:
        """The impedance matrix of all dipoles at each frequency: every bin's modes, convolved with the line shape."""
        dipoles = couplings.shape[2]
        upper = np.triu_indices(dipoles)
        products = np.ascontiguousarray((couplings.transpose(0, 2, 1) @ couplings)[:, upper[0], upper[1]].T)
        lines = scipy.fft.ifft(scipy.fft.fft(products, self._fft_size) * self._line_shape, overwrite_x=True)
        element = np.zeros((dipoles, dipoles), int)
        element[upper] = np.arange(len(upper[0]))
        element.T[upper] = element[upper]
        return np.ascontiguousarray(lines[:, self._margin : self._margin + self._box.sweep[2]].T)[:, element]


def _unit_vectors(random: np.random.Generator, count: int) -> Floats:
    vectors = random.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
