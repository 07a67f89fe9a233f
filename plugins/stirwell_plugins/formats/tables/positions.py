"""Which rows of a long table belong to which position."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stirwell.api import Floats, InputError, Values
from stirwell_plugins.formats.forms import RAD_PER_DEG
from stirwell_plugins.formats.labels import label_of
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.lines import LineError
from stirwell_plugins.formats.numbering import in_order
from stirwell_plugins.formats.options import SweepOptions
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.series import named_angles_deg
from stirwell_plugins.formats.stack import same_frequencies
from stirwell_plugins.formats.tables.grid import Grid


def key_columns(grid: Grid, frequency_column: int, frequency_hz: Floats) -> list[int]:
    """Find the columns that tell the positions apart, as against a phase, or a count of the rows or of the points."""
    point = np.unique(frequency_hz, return_inverse=True)[1]
    rows = len(point)
    points = point.max() + 1
    keys = []
    for column, label in enumerate(map(label_of, grid.headings)):
        if label.role == "placement":
            keys.append(column)
        if label.role != "position" and not label.may_be_axis:
            continue
        ranks = _ranks(grid, column)
        distinct = ranks.max() + 1
        if column < frequency_column or (label.role == "position" and not label.is_numbered):
            counts_points = distinct == points == len(np.unique(ranks * points + point))
            is_key = points == 1 or not (distinct == rows or counts_points)
        else:  # a phase changes from row to row, and a stirrer's angle only from sweep to sweep
            is_key = distinct * points <= 1.5 * rows and rows > 1
        if is_key:
            keys.append(column)
    return keys


def angles_of(grid: Grid, keys: Sequence[int], rows: Values, reading: Reading[SweepOptions]) -> Floats | None:
    """Return the angles of the positions at those rows, from columns of angles or from names such as `pos_10deg`."""
    labels = {column: label_of(grid.headings[column]) for column in keys}
    if axes := [column for column, label in labels.items() if label.may_be_axis]:
        deg_per_unit = [1 / RAD_PER_DEG if labels[column].part == "rad" else 1.0 for column in axes]
        return np.asarray(grid.numbers(axes).real.T[rows] * deg_per_unit)
    if not keys:
        return None
    return named_angles_deg([grid.cell(row, keys[0]) for row in rows], reading)


def placement_of(grid: Grid, keys: Sequence[int], rows: Values) -> Values | None:
    """Return the placement of the positions at those rows, if a column gives it. Names are numbered from 1."""
    for column in keys:
        if label_of(grid.headings[column]).role == "placement":
            numbers = grid.values[rows, column].real
            return numbers if np.isfinite(numbers).all() else _ranks(grid, column)[rows] + 1
    return None


def rows_by_position(
    grid: Grid, keys: Sequence[int], unused: Sequence[int], frequency_hz: Floats, reading: Reading[SweepOptions]
) -> Values:
    """Return the row of each point, as positions × frequencies. `unused` are the columns that nothing has claimed."""
    position = _keyed_positions(grid, keys) if keys else np.zeros(len(frequency_hz), int)
    if not position.any():
        position = _unkeyed_positions(frequency_hz)
        if position.any():
            message = "the same frequencies come again and again, and each round was read as a position"
            reading.guess(message, "columns")
    check_shape(position.max() + 1, 1)
    order = np.lexsort((frequency_hz, position)) if position.any() else np.arange(len(position))
    sweeps = np.split(order, np.flatnonzero(np.diff(position[order])) + 1)
    usual = sorted(sweeps, key=lambda rows: (len(rows), frequency_hz[rows].sum()))[len(sweeps) // 2]
    if odd := [rows for rows in sweeps if not same_frequencies(frequency_hz[rows], frequency_hz[usual])]:
        found = "other frequencies" if len(odd[0]) == len(usual) else f"{len(odd[0])} frequencies, not {len(usual)}"
        raise LineError(
            f"the position that begins at line {grid.lines[odd[0].min()]} has {found}, unlike that at line "
            f"{grid.lines[usual.min()]}. Complete it, or remove it.",
            [grid.lines[row] for rows in odd for row in rows],
        )
    if len(usual) > 4 and len(np.unique(frequency_hz[usual])) < 0.7 * len(usual):
        advice = 'Add a column "position" that tells the sweeps apart.'
        if unused:
            renamed = reading.flag("columns", grid.renamed({unused[0]: "placement"}))
            advice = f"If column {grid.title_of(unused[0])} tells placements of the antennas apart, add {renamed}."
        line = grid.lines[usual.min()]
        raise InputError(f"from line {line}, one position has many frequencies more than once. {advice}")
    return np.array(sweeps)


def _keyed_positions(grid: Grid, keys: Sequence[int]) -> Values:
    """Number each row's position. Numbered positions go in the order of their numbers, bare angles in the file's."""
    labels = {column: label_of(grid.headings[column]) for column in keys}
    ordered = sorted(keys, key=lambda column: (labels[column].may_be_axis, labels[column].role != "placement"))
    ranks = np.column_stack([_ranks(grid, column) for column in ordered])
    _, first_rows, position = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
    position = position.ravel()
    has_counter = any(label.role == "position" and not label.may_be_axis for label in labels.values())
    sweep_by_sweep = np.count_nonzero(np.diff(position)) < len(first_rows)
    frequency_by_frequency = first_rows.max() < len(first_rows)
    if not has_counter and (sweep_by_sweep or frequency_by_frequency):
        return np.argsort(np.argsort(first_rows))[position]
    return position


def _unkeyed_positions(frequency_hz: Floats) -> Values:
    """Number each row's position, where sweeps follow each other or all positions of one frequency stand together."""
    rows = len(frequency_hz)
    changes = np.flatnonzero(np.diff(frequency_hz)) + 1
    run_lengths = {end - start for start, end in pairwise([0, *changes, rows])}
    if len(run_lengths) == 1 and max(run_lengths) > 1:
        return np.arange(rows) % max(run_lengths)
    if rows < 4:
        return np.zeros(rows, int)
    restarts = np.abs(frequency_hz - frequency_hz[0]) < np.abs(frequency_hz[1] - frequency_hz[0]) / 2
    restarts[[0, -1]] = False
    return np.cumsum(restarts)


def _ranks(grid: Grid, column: int) -> Values:
    """Return for each row the rank of its cell among the different cells of the column."""
    if np.mean(np.isnan(grid.values[:, column])) > 0.5:
        texts = [grid.cell(row, column) for row in range(len(grid.rows))]
        rank_of = {text: rank for rank, text in enumerate(in_order(list(set(texts))))}
        return np.array([rank_of[text] for text in texts])
    return np.unique(grid.numbers([column])[0], return_inverse=True)[1]
