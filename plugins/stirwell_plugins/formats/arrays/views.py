"""Somebody's arrays, seen as positions × frequencies without being loaded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Protocol

import numpy as np

from stirwell.api import Traces, Values
from stirwell_plugins.formats.forms import Form


class Array(Protocol):
    """Numbers in a file, of any shape."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> Values:
        """Read a piece. The index is a tuple with one slice for each axis."""


def whole(array: Array) -> Values:
    return np.asarray(array[(slice(None),) * len(array.shape)])


def is_complex(array: Array) -> bool:
    return np.iscomplexobj(array[(slice(1),) * len(array.shape)])


def is_vector(array: Array) -> bool:
    """Tell whether it has one axis at most that is longer than 1. MATLAB keeps a vector as a row or a column."""
    return 0 < math.prod(array.shape) == max(array.shape, default=1)


def shape_text(array: Array) -> str:
    return " × ".join(map(str, array.shape)) or "1"


@dataclass(frozen=True)
class Stacked:
    """Arrays of one shape, such as one for each position, along a new first axis."""

    arrays: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.arrays), *self.arrays[0].shape

    def __getitem__(self, index: tuple[slice, ...], /) -> Values:
        return np.array([array[index[1:]] for array in self.arrays[index[0]]])


@dataclass(frozen=True)
class Oriented:
    """An array with its axes in our order."""

    array: Array
    position_axes: tuple[int, ...]
    """The axes whose combinations are the positions. The last changes fastest, and a single sweep has none."""
    sweep_axes: tuple[int, ...]
    """The axis of the frequencies, and that of a field's components if there is one."""
    fixed: Mapping[int, int]
    """The index on each other axis. It is 0 where none is given."""

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.position_axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return math.prod(self.grid), *(self.array.shape[axis] for axis in self.sweep_axes)

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        rows, columns = index
        if not self.position_axes:
            return self._read(self.fixed, {}, columns)[np.newaxis][rows]
        *outer_axes, inner_axis = self.position_axes
        if not outer_axes:
            return self._read(self.fixed, {inner_axis: rows}, columns)
        *outer_sizes, inner_size = self.grid
        wanted = range(self.shape[0])[rows]
        pieces = []
        for outer, run in groupby(wanted, lambda row: row // inner_size):
            inner = [row % inner_size for row in run]
            fixed = {**self.fixed, **dict(zip(outer_axes, map(int, np.unravel_index(outer, outer_sizes)), strict=True))}
            pieces.append(self._read(fixed, {inner_axis: slice(inner[0], inner[-1] + 1, wanted.step)}, columns))
        return np.concatenate(pieces)

    def _read(self, fixed: Mapping[int, int], rows: Mapping[int, slice], columns: slice) -> Values:
        kept = {**rows, **dict(zip(self.sweep_axes, (columns, slice(None)), strict=False))}
        single = {axis: slice(fixed.get(axis, 0), fixed.get(axis, 0) + 1) for axis in range(len(self.array.shape))}
        values = self.array[tuple((single | kept).values())]
        return np.moveaxis(values, list(kept), range(len(kept))).reshape([values.shape[axis] for axis in kept])


@dataclass(frozen=True)
class Combined:
    """One or two parts, such as dB and phase, seen as the values that they make up."""

    form: Form
    parts: Sequence[Traces]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        return self.form.values(*(part[index] for part in self.parts))
