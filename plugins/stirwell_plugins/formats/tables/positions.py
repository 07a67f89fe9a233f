"""Which rows of a long table belong to which position."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stirwell.api import Floats, InputError, Values
from stirwell_plugins.formats.labels import label_of
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.numbering import angles_in, in_order
from stirwell_plugins.formats.reading import Options, Reading
from stirwell_plugins.formats.stack import same_frequencies
from stirwell_plugins.formats.tables.grid import Grid


def key_columns(grid: Grid, frequency_column: int, frequency_hz: Floats) -> list[int]:
    """Those that tell the positions apart, as against a phase, or a count of the rows or of the points."""
    keys, point = [], np.unique(frequency_hz, return_inverse=True)[1]
    rows, points = len(point), point.max() + 1
    for column, label in enumerate(map(label_of, grid.headings)):
        if label.role == "placement":
            keys.append(column)
        if label.role != "position" and not label.may_be_axis:
            continue
        codes = _codes(grid, column)
        distinct = codes.max() + 1
        if column < frequency_column or (label.role == "position" and not label.rest[-1:].isdigit()):
            counts_points = distinct == points == len(np.unique(codes * points + point))
            is_key = points == 1 or not (distinct == rows or counts_points)
        else:
            is_key = distinct * points <= 1.5 * rows and rows > 1
        keys += [column] * bool(is_key)
    return keys


def angles_of(grid: Grid, keys: Sequence[int], rows: Values) -> Floats | None:
    """Of the positions at those rows: from columns of angles, or else from names such as `pos_10deg`."""
    labels = {column: label_of(grid.headings[column]) for column in keys}
    if axes := [column for column, label in labels.items() if label.may_be_axis]:
        scales = [180 / np.pi if labels[column].part == "rad" else 1.0 for column in axes]
        return np.asarray(grid.numbers(axes).real.T[rows] * scales)
    return angles_in([grid.cell(row, keys[0]) for row in rows]) if keys else None


def placement_of(grid: Grid, keys: Sequence[int], rows: Values) -> Values | None:
    """Return the placement of the positions at those rows, if a column gives it. Names are numbered from 1."""
    for column in keys:
        if label_of(grid.headings[column]).role == "placement":
            numbers = grid.values[rows, column].real
            return numbers if np.isfinite(numbers).all() else _codes(grid, column)[rows] + 1
    return None


def rows_by_position(grid: Grid, keys: Sequence[int], frequency_hz: Floats, reading: Reading[Options]) -> Values:
    """Positions × frequencies: the row of each point."""
    position = _keyed_positions(grid, keys) if keys else np.zeros(len(frequency_hz), int)
    if not position.any() and (position := _unkeyed_positions(frequency_hz)).any():
        reading.guess("the same frequencies come again and again, and each round was read as a position", "columns")
    check_shape(position.max() + 1, 1)
    order = np.lexsort((frequency_hz, position)) if position.any() else np.arange(len(position))
    sweeps = np.split(order, np.flatnonzero(np.diff(position[order])) + 1)
    usual = sorted(sweeps, key=lambda rows: (len(rows), frequency_hz[rows].sum()))[len(sweeps) // 2]
    for rows in sweeps:
        if not same_frequencies(frequency_hz[rows], frequency_hz[usual]):
            found = f"{len(rows)} frequencies, not {len(usual)}" if len(rows) != len(usual) else "other frequencies"
            raise InputError(
                f"the position that begins at line {grid.lines[rows.min()]} has {found}, unlike that at line "
                f"{grid.lines[usual.min()]}. Complete it, or remove it."
            )
    if len(usual) > 4 and len(np.unique(frequency_hz[usual])) < 0.7 * len(usual):
        raise InputError(
            f"from line {grid.lines[usual.min()]}, one position has many frequencies more than once. "
            'Add a column "position" that tells the sweeps apart.'
        )
    return np.array(sweeps)


def _keyed_positions(grid: Grid, keys: Sequence[int]) -> Values:
    """Numbered positions go in the order of their numbers, and bare angles in that of the file."""
    counters = [column for column in keys if not label_of(grid.headings[column]).may_be_axis]
    counters.sort(key=lambda column: label_of(grid.headings[column]).role != "placement")
    codes = np.column_stack([_codes(grid, column) for column in (*counters, *(c for c in keys if c not in counters))])
    _, firsts, position = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    position = position.ravel()
    systematic = np.count_nonzero(np.diff(position)) < len(firsts) or firsts.max() < len(firsts)
    return np.argsort(np.argsort(firsts))[position] if systematic and not counters else position


def _unkeyed_positions(frequency_hz: Floats) -> Values:
    """Sweeps that follow each other, or all positions of one frequency together."""
    rows, changes = len(frequency_hz), np.flatnonzero(np.diff(frequency_hz)) + 1
    runs = {end - start for start, end in pairwise([0, *changes, rows])}
    if len(runs) == 1 and (run := runs.pop()) > 1:
        return np.arange(rows) % run
    if rows < 4:
        return np.zeros(rows, int)
    restarts = np.abs(frequency_hz - frequency_hz[0]) < np.abs(frequency_hz[1] - frequency_hz[0]) / 2
    restarts[[0, -1]] = False
    return np.cumsum(restarts)


def _codes(grid: Grid, column: int) -> Values:
    """For each row, the rank of its cell among the column's."""
    if np.mean(np.isnan(grid.values[:, column])) > 0.5:
        texts = [grid.cell(row, column) for row in range(len(grid.rows))]
        ranks = {text: rank for rank, text in enumerate(in_order(list(set(texts))))}
        return np.array([ranks[text] for text in texts])
    return np.unique(grid.numbers([column])[0], return_inverse=True)[1]
