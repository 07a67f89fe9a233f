"""Somebody's arrays, seen as positions × frequencies without being loaded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from stirwell.api import Traces, Values
from stirwell_plugins.formats.forms import Form


class Array(Protocol):
    """Numbers in a file, of any shape."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> Values:
        """Takes a tuple with one slice for each axis."""


def whole(array: Array) -> Values:
    return np.asarray(array[(slice(None),) * len(array.shape)])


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
    array: Array
    axes: tuple[int | None, ...]
    """Those of the positions (None for a single sweep), of the frequencies, and of a field's points."""
    fixed: Mapping[int, int] = field(default_factory=dict)
    """The index on each other axis; by default 0."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else self.array.shape[axis] for axis in self.axes)

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        wanted = dict(zip(self.axes, (*index, slice(None)), strict=False))
        starts = {axis: self.fixed.get(axis, 0) for axis in range(len(self.array.shape))}
        values = self.array[tuple(wanted.get(axis, slice(start, start + 1)) for axis, start in starts.items())]
        kept = [axis for axis in self.axes if axis is not None]
        values = np.moveaxis(values, kept, range(len(kept))).reshape([values.shape[axis] for axis in kept])
        return values if self.axes[0] is not None else values[np.newaxis][index[0]]


@dataclass(frozen=True)
class Combined:
    form: Form
    parts: Sequence[Traces]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        return self.form.values(*(part[index] for part in self.parts))
