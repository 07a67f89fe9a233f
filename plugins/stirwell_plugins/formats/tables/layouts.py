"""The layouts of a table: one sweep, wide (a column for each position), long (a row for each point), or turned."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from stirwell.api import InputError, Recording
from stirwell_plugins.formats import cells
from stirwell_plugins.formats.forms import choose_form
from stirwell_plugins.formats.labels import Label, label_of, parameter_in
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.reading import MeasurementOptions, Names, Reading, listed
from stirwell_plugins.formats.stack import same_frequencies
from stirwell_plugins.formats.tables.columns import read_columns, unnamed_parameter
from stirwell_plugins.formats.tables.grid import Grid, grid_of
from stirwell_plugins.formats.tables.headings import names_frequency
from stirwell_plugins.formats.tables.positions import angles_of, key_columns, placement_of, rows_by_position

_SURELY_HZ = 1e6  # no S-parameter, angle or count is as large


class TableOptions(MeasurementOptions):
    columns: Names = Field(default=(), description="headings in place of the file's: frequency_ghz,s21_db,skip")


def read_table(text: str, stem: str, reading: Reading[TableOptions], progress: Callable[[int, int], None]) -> Recording:
    grid = grid_of(text, reading, progress)
    if given := list(reading.options.columns):
        if len(given) != len(grid.headings):
            raise InputError(f"it has {len(grid.headings)} columns, and {reading.flag('columns')} names {len(given)}.")
        grid = replace(grid, headings=given)
    title = "\n".join(grid.above)
    hint = parameter_in(title) or parameter_in(stem)
    recording = _turned(grid, f"{title} {stem}", hint, reading) or _by_parameter(_with_units(grid), hint, reading)
    check_shape(recording.positions, len(recording.frequency_hz))
    return reading.finish(recording)


def _with_units(grid: Grid) -> Grid:
    """A unit that the cells carry counts as part of the heading. Frequencies with one have become Hz."""
    row = cells.split(grid.rows[0], grid.delimiter)
    units = [cells.unit_of(cell) for cell in row] + [""] * len(grid.headings)
    pairs = zip(grid.headings, units, strict=False)
    return replace(grid, headings=["hz" if unit == "hz" else f"{text} {unit}".strip() for text, unit in pairs])


def _turned(grid: Grid, title: str, hint: str | None, reading: Reading[TableOptions]) -> Recording | None:
    """One row for each position, below a row of frequencies. None for any other layout."""
    top = np.array([cells.number(heading) for heading in grid.headings]).real
    if not grid.headings[-1] and len(grid.rows) > 1:  # the frequencies then passed for the first row of data
        corner = [grid.cell(0, column) for column in range(len(top))]
        top, grid = grid.values[0].real, replace(grid.only(range(1, len(grid.rows))), headings=corner)
    down = label_of(re.split(r"[\\/]", grid.headings[0])[0])  # a corner may name both sides: angle \ GHz
    counted = not grid.headings[0] and np.array_equal(grid.values[:, 0], np.arange(len(grid.rows)))
    by_position = down.role in ("position", "placement") or down.may_be_axis or counted
    columns = np.flatnonzero(top >= _SURELY_HZ if top[-1] >= _SURELY_HZ else (top > 0) & by_position).tolist()
    if len(columns) < 2 or names_frequency(grid.headings[1:]) or np.any(grid.values[:, columns].real >= _SURELY_HZ):
        return None
    if len(columns) < len(top) - columns[0]:
        raise InputError("a cell is missing from its row of frequencies. Mend it.")
    if len(set(top[columns])) <= len(columns) / 2:
        raise InputError("each frequency heads several columns. Save one row for each position and frequency instead.")
    units = re.findall("[kmg]?hz", f"{cells.unit_of(grid.headings[-1])} {grid.headings[0].lower()}")
    frequency_hz = reading.in_hz(top[columns], units[0] if units else None)
    grid = replace(grid, headings=[re.split(r"[\\/]", heading)[0] for heading in grid.headings])
    said = label_of(title[-200:]).parameter
    parameter = said if said in ("power", "field") else unnamed_parameter(hint, reading)
    values = grid.numbers(columns).T
    form = choose_form({"": values}, parameter, "the values", reading)
    angles_deg = angles_of(grid, range(columns[0]), np.arange(len(values)))
    placement = placement_of(grid, range(columns[0]), np.arange(len(values)))
    return Recording(frequency_hz, {parameter: form.values(values)}, angles_deg, placement=placement)


def _by_parameter(grid: Grid, hint: str | None, reading: Reading[TableOptions]) -> Recording:
    """A long table may name the parameter in a column of its own."""
    for column in np.flatnonzero(np.isnan(grid.values[0])).tolist():
        if (cell := grid.cell(0, column)).lower() == parameter_in(cell):
            rows = defaultdict(list)
            for row in range(len(grid.rows)):
                rows[grid.cell(row, column).lower()].append(row)
            parts = [_upright(grid.only(rows[name]), name, reading) for name in rows if name == parameter_in(name)]
            if len(parts) < len(rows) or not all(
                same_frequencies(p.frequency_hz, parts[0].frequency_hz) for p in parts
            ):
                raise InputError(f"column {column + 1} names {listed(rows)}, which do not make one two-port. Keep one.")
            return replace(parts[0], traces={name: trace for part in parts for name, trace in part.traces.items()})
    return _upright(grid, hint, reading)


def _upright(grid: Grid, hint: str | None, reading: Reading[TableOptions]) -> Recording:
    labels = [label_of(heading) for heading in grid.headings]
    frequency_columns = _frequency_columns(grid, labels, reading)
    frequency_hz, *others = (reading.in_hz(grid.numbers([c])[0], labels[c].unit) for c in frequency_columns)
    if not all(same_frequencies(other, frequency_hz) for other in others):
        raise InputError(f"its columns of frequencies differ. Name those to skip with {reading.flag('columns')}.")
    keys = key_columns(grid, frequency_columns[0], frequency_hz)
    rest = [column for column in range(len(labels)) if column not in (*keys, *frequency_columns)]
    columns = [column for column in rest if _holds_values(grid, column, labels[column], frequency_columns[0])]
    found = read_columns(grid, columns, hint, reading)
    if not found.traces:
        raise InputError(
            f"none of its columns ({listed(grid.headings)}) holds an S-parameter or a power. "
            f"Name them, such as {reading.flag('columns=frequency,s21_db')}."
        )
    _account_for_the_rest(grid, [column for column in rest if column not in found.used], reading)
    rows = rows_by_position(grid, keys, frequency_hz, reading)
    wide = any(len(trace) > 1 for trace in found.traces.values())
    if wide and len(rows) > 1:
        raise InputError(f"it has positions both down and across. Keep one trace, with {reading.flag('columns')}.")
    traces = {name: trace[:, rows].reshape(-1, rows.shape[1]) for name, trace in found.traces.items()}
    if wide:
        return Recording(frequency_hz[rows[0]], traces, found.angles_deg)
    angles_deg = angles_of(grid, keys, rows[:, 0])
    return Recording(frequency_hz[rows[0]], traces, angles_deg, placement=placement_of(grid, keys, rows[:, 0]))


def _frequency_columns(grid: Grid, labels: Sequence[Label], reading: Reading[TableOptions]) -> list[int]:
    if named := [column for column, label in enumerate(labels) if label.role == "frequency"]:
        return named
    filled = np.flatnonzero(np.isfinite(grid.values).any(axis=0)).tolist()
    unnamed = [c for c in filled if labels[c].role == "values" and not (labels[c].parameter or labels[c].part)]
    if large := [column for column in unnamed if np.nanmedian(grid.values[:, column].real) >= _SURELY_HZ]:
        return large
    first = grid.values[:, filled[0]].real
    counting = np.array_equal(first - first[0], np.arange(len(first))) and first[0] in (0, 1)
    if filled[0] in unnamed and (reading.options.unit or not (counting or any(grid.headings[filled[0] :][:1]))):
        return filled[:1]
    raise InputError(
        f"none of its columns ({listed([heading for heading in grid.headings if heading] or ['without headings'])}) "
        f"holds frequencies. Name them, such as {reading.flag('columns=frequency_mhz,s21_db')}."
    )


def _holds_values(grid: Grid, column: int, label: Label, frequency_column: int) -> bool:
    """Remarks do not, nor does a gap between columns. A numbered position does, though it lack its values."""
    numbered = label.rest[-1:].isdigit()
    if label.role == "other" or (label.role == "position" and not numbered):
        return False
    if label.parameter or label.part:
        return True
    return numbered or (column > frequency_column and bool(np.mean(np.isnan(grid.values[:, column])) < 0.5))


def _account_for_the_rest(grid: Grid, columns: Sequence[int], reading: Reading[TableOptions]) -> None:
    named = [column for column, heading in enumerate(grid.headings) if heading]
    columns = [column for column in columns if np.nan_to_num(grid.values[:, column]).any()]
    if beyond := [column for column in columns if named and column > named[-1]]:
        raise InputError(
            f"line {grid.lines[0]} has numbers in column {beyond[0] + 1}, beyond the last heading. If decimal commas "
            f"have split the values, save it with semicolons; else name all columns with {reading.flag('columns')}."
        )
    if columns:
        names = [grid.headings[column] or f"column {column + 1}" for column in columns]
        reading.note("columns_skipped", f"these columns were not used: {listed(names)}.")
