"""Measured data: one sweep, and a recording of many. N counts positions and M frequencies."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Values = NDArray[Any]
"""Complex amplitudes, or real powers where no phase was measured."""

S_PARAMETERS = ("s21", "s11", "s12", "s22")
PARAMETERS = (*S_PARAMETERS, "power", "field")

_BLOCK_VALUES = 1_000_000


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


class Traces(Protocol):
    """An N × M array that need not be in memory. A numpy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[slice, slice], /) -> Values: ...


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


@dataclass(frozen=True)
class Measurement:
    """One parameter of a recording, checked and cut into bands: what an analysis method works on."""

    recording: Recording
    parameter: str
    bands: tuple[Band, ...]
    positions: int
    """How many of the recording's positions count. A replay that stops early leaves out the rest."""
    has_phase: bool

    @property
    def angles_deg(self) -> Floats | None:
        angles_deg = self.recording.angles_deg
        return None if angles_deg is None else angles_deg[: self.positions]

    def first(self, positions: int) -> Self:
        return replace(self, positions=positions)

    def sweeps(self) -> Iterator[Values]:
        """Each position's M values in turn: complex amplitudes if `has_phase`, else powers."""
        step = max(1, _BLOCK_VALUES // len(self.recording.frequency_hz))
        for start in range(0, self.positions, step):
            yield from self._read(slice(start, min(start + step, self.positions)), slice(None))

    def blocks(self, band: Band) -> Iterator[Values]:
        """The band as arrays of N × some frequencies, each small enough for a Raspberry Pi."""
        step = max(1, _BLOCK_VALUES // self.positions)
        for start in range(band.columns.start, band.columns.stop, step):
            yield self._read(slice(self.positions), slice(start, min(start + step, band.columns.stop)))

    def _read(self, rows: slice, columns: slice) -> Values:
        values = self.recording.traces[self.parameter][rows, columns]
        if self.has_phase:
            return values.astype(np.complex128, copy=False)
        magnitude = np.abs(values[..., 0] if values.ndim == 3 else values).astype(np.float64)
        return magnitude if self.parameter == "power" else magnitude**2
