"""Measured data: one sweep, and a recording of many. N counts positions and M frequencies."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Values = NDArray[Any]
"""Complex amplitudes, or real powers where no phase was measured."""

S_PARAMETERS = ("s21", "s11", "s12", "s22")
PARAMETERS = (*S_PARAMETERS, "power", "field")

PLACEMENT_SECTOR_DEG = 30.0
"""The angles of a turntable or a slide count as one placement of the antennas within a sector of this width."""

_BLOCK_VALUES = 500_000
_STRIPE_VALUES = 2_500_000
_BLOCKS_IN_A_STRIPE = 10


@dataclass(frozen=True)
class Sweep:
    """What the VNA measured at one position."""

    position: int
    """Counts from 1."""
    time: str
    """When the sweep started: ISO 8601, UTC."""
    angles_deg: tuple[float, ...]
    traces: Mapping[str, Complexes]
    """M values for each parameter."""


@dataclass(frozen=True)
class Band:
    """A stretch of the frequency axis with statistics of its own."""

    start_hz: float
    stop_hz: float
    columns: slice

    @property
    def points(self) -> int:
        return int(self.columns.stop - self.columns.start)


def shorter_way_deg(offsets_deg: Floats) -> Floats:
    """The same turns of an endless axis, from −180° to 180°."""
    return np.asarray((offsets_deg + 180) % 360 - 180)


def placement_at(angles_deg: Sequence[float], sectors_deg: Sequence[float | None]) -> int | None:
    """Number the placement of the antennas at a position. None if no axis moves an antenna.

    For each axis, `sectors_deg` holds the width of the sector that counts as one placement, or None for a stirrer.
    """
    placement = None
    for angle_deg, sector_deg in zip(angles_deg, sectors_deg, strict=True):
        if sector_deg:
            sectors = round(360 / sector_deg)
            placement = (placement or 0) * sectors + round(angle_deg / sector_deg) % sectors
    return placement


class Traces(Protocol):
    """An N × M array that need not be in memory. A numpy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[slice, slice], /) -> Values: ...


def row_blocks(traces: Traces) -> Iterator[Values]:
    """Some positions at a time, few enough for a Raspberry Pi's memory."""
    step = max(1, _BLOCK_VALUES // math.prod(traces.shape[1:]))
    for start in range(0, traces.shape[0], step):
        yield traces[start : start + step, :]


@dataclass(frozen=True)
class Recording:
    """A finished measurement, from a run file or any other format."""

    frequency_hz: Floats
    traces: Mapping[str, Traces]
    """By parameter: `s21`, `s11`, `s12`, `s22`, `power` (N × M) or `field` (N × M × points)."""
    angles_deg: Floats | None = None
    """N × axes."""
    curves: Mapping[str, Floats] = field(default_factory=dict)
    """Results with one value per frequency, such as `power_db`."""
    impedance_ohm: tuple[float, float] = (50.0, 50.0)
    """The reference of each port."""
    description: Mapping[str, Any] = field(default_factory=dict)
    """What is known of the run, in values that JSON holds."""
    notes: tuple[tuple[str, str], ...] = ()
    """A code and a sentence for each thing that its reader left out, mended or guessed. They become warnings."""
    placement: NDArray[np.int64] | None = None
    """For each position, which placement of the antennas it belongs to. None if the data do not say."""

    @property
    def positions(self) -> int:
        return next(iter(self.traces.values())).shape[0]

    def has_phase(self, parameter: str) -> bool:
        return np.iscomplexobj(self.traces[parameter][:1, :1])


@dataclass(frozen=True)
class Measurement:
    """One parameter of a recording, checked and cut into bands: what an analysis method works on."""

    recording: Recording
    parameter: str
    bands: tuple[Band, ...]
    positions: int
    """How many of the recording's positions count. A replay that stops early leaves out the rest."""
    volume_m3: float | None = None
    turntable: int | None = None
    """Its column among the angles, if one is known."""
    power: Floats | None = None
    """The measurand at each frequency of the bands, with any frequency stirring."""
    uncertainties: tuple[float | None, ...] = ()
    """Of the measurand in each band, as the stop rule has it."""
    open: "Callable[[Path], Measurement] | None" = None
    """Another run or file, looked at in the same way."""

    @property
    def frequency_hz(self) -> Floats:
        return self.recording.frequency_hz

    @property
    def has_phase(self) -> bool:
        return self.recording.has_phase(self.parameter)

    @property
    def angles_deg(self) -> Floats | None:
        angles_deg = self.recording.angles_deg
        return None if angles_deg is None else angles_deg[: self.positions]

    @property
    def steps_deg(self) -> Floats | None:
        """Each axis' step, if all are even, give or take the motors' resolution."""
        if self.angles_deg is None or self.positions < 2:
            return None
        steps_deg = shorter_way_deg(np.diff(self.angles_deg, axis=0))
        mean_deg = np.abs(steps_deg.mean(axis=0))
        are_even = np.all(np.ptp(steps_deg, axis=0) <= np.minimum(0.26, mean_deg / 2))
        return mean_deg if mean_deg.any() and are_even else None

    @property
    def step_hz(self) -> float | None:
        """The frequency step, if the frequencies are evenly spaced."""
        steps_hz = np.diff(self.frequency_hz)
        return float(steps_hz.mean()) if steps_hz.size and np.ptp(steps_hz) < 0.01 * steps_hz.mean() else None

    def of(self, parameter: str) -> Self:
        """Another parameter of the same positions."""
        return replace(self, parameter=parameter, power=None, uncertainties=())

    def sweeps(self, columns: slice = slice(None)) -> Iterator[Values]:
        """Each position's values in turn: complex amplitudes if `has_phase`, else powers."""
        for block in self.row_blocks(columns):
            yield from block

    def row_blocks(self, columns: slice = slice(None)) -> Iterator[Values]:
        """The same as arrays of some positions × those frequencies, each small enough for a Raspberry Pi."""
        step = max(1, _BLOCK_VALUES // len(self.frequency_hz[: columns.stop][columns.start :]))
        for start in range(0, self.positions, step):
            yield self._read(slice(start, min(start + step, self.positions)), columns)

    def blocks(self, band: Band) -> Iterator[Values]:
        """The band as arrays of N × some frequencies, likewise."""
        # Files hold sweep after sweep, so each read of some frequencies visits them all. Few wide reads are faster.
        width = max(1, _STRIPE_VALUES // self.positions)
        step = max(1, width // _BLOCKS_IN_A_STRIPE)
        for start in range(band.columns.start, band.columns.stop, width):
            stripe = self.read(slice(start, min(start + width, band.columns.stop)))
            for first in range(0, stripe.shape[1], step):
                yield stripe[:, first : first + step].copy()
            del stripe  # before the next is read

    def read(self, columns: slice) -> Values:
        """N × those frequencies, all at once."""
        values = np.empty((self.positions, len(self.frequency_hz[columns])), complex if self.has_phase else float)
        done = 0
        for block in self.row_blocks(columns):
            values[done : done + len(block)] = block
            done += len(block)
        return values

    def _read(self, rows: slice, columns: slice) -> Values:
        values = self.recording.traces[self.parameter][rows, columns]
        values = values[..., 0] if values.ndim == 3 else values
        if np.iscomplexobj(values):
            return values.astype(np.complex128, copy=False)
        return values.astype(np.float64) ** (1 if self.parameter == "power" else 2)
