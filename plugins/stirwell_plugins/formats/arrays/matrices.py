"""Matrices that are tables: they hold the frequencies in a column or a row of their own, beside the values."""

import math
from collections.abc import Mapping

import numpy as np

from stirwell.api import InputError, Recording, Values
from stirwell_plugins.formats.arrays.options import ArrayReading
from stirwell_plugins.formats.arrays.views import Array, whole
from stirwell_plugins.formats.labels import parameter_in
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, check_size
from stirwell_plugins.formats.parts import Parts
from stirwell_plugins.formats.tables.layouts import read_table
from stirwell_plugins.formats.tables.turned import SURELY_HZ

_BYTES_OF_TEXT_PER_VALUE = 25


def is_table(array: Array) -> bool:
    """Tell whether a matrix has frequencies in it: values that rise along an edge, or that nothing else could reach."""
    if len(array.shape) != 2 or min(array.shape) < 2:
        return False
    rows = array[slice(2), slice(None)].real
    columns = array[slice(None), slice(2)].real.T
    if np.array_equal(*rows) or np.array_equal(*columns):  # the same frequencies again for each position
        return False
    return _rises(rows[0]) or _rises(columns[0]) or bool(rows.max() >= SURELY_HZ)


def read_matrices(matrices: Mapping[str, Array], stem: str, reading: ArrayReading) -> Recording:
    """Read each matrix as a table without headings, so that it has the same layouts and options as one in text."""
    parts = Parts("array", "data", reading.options.data, reading)
    tables = {}
    names = parts.wanted(list(matrices))
    for name in names:
        size = _BYTES_OF_TEXT_PER_VALUE * math.prod(matrices[name].shape)
        check_size(size, size, MOST_BYTES_IN_MEMORY)
        text = "".join(" ".join(map(repr, row)) + "\n" for row in _upright(whole(matrices[name])).tolist())
        title = name if parameter_in(name) else stem
        try:
            tables[name] = read_table(text, title, parts.reading_of_one(len(names)), lambda done, total: None)
        except InputError as error:
            raise InputError(f"{name}: {str(error).replace('line ', 'row ')}") from None
    return parts.together(tables)


def _rises(values: Values) -> bool:
    return bool(len(values) > 3 and values[0] >= 0 and np.all(np.diff(values) > 0))


def _upright(matrix: Values) -> Values:
    """Turn a matrix whose first row is the frequencies, so that they run down its first column."""
    first_row = matrix[0].real
    if _rises(first_row) and first_row[0] > 0 and not _rises(matrix[:, 0].real):
        return matrix.T
    return matrix
