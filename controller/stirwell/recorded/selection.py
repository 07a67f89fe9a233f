"""Some of an array's positions or frequencies, read only when they are asked for."""

from dataclasses import dataclass, replace

import numpy as np

from stirwell.api import Recording, Traces, Values


@dataclass(frozen=True)
class SomeRows:
    """The traces at some of their positions."""

    traces: Traces
    rows: Values

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), *self.traces.shape[1:]

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        rows = self.rows[index[0]]
        return np.asarray(self.traces[rows.min() : rows.max() + 1, index[1]][rows - rows.min()])


@dataclass(frozen=True)
class SomeColumns:
    """The traces at some of their frequencies."""

    traces: Traces
    columns: Values

    @property
    def shape(self) -> tuple[int, ...]:
        return self.traces.shape[0], len(self.columns), *self.traces.shape[2:]

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        columns = self.columns[index[1]]
        return self.traces[index[0], columns.min() : columns.max() + 1][:, columns - columns.min()]


def some_positions(recording: Recording, rows: Values) -> Recording:
    """Return the recording at these positions, counted from 0, with their angles and placements."""
    return replace(
        recording,
        traces={name: SomeRows(traces, rows) for name, traces in recording.traces.items()},
        angles_deg=None if recording.angles_deg is None else recording.angles_deg[rows],
        placement=None if recording.placement is None else recording.placement[rows],
    )
