"""A turned table: a row of frequencies, and below it one row for each position."""

import re
from dataclasses import replace

import numpy as np

from stirwell.api import Floats, InputError, Recording
from stirwell_plugins.formats import cells
from stirwell_plugins.formats.account import origins
from stirwell_plugins.formats.forms import choose_form
from stirwell_plugins.formats.labels import label_of
from stirwell_plugins.formats.options import SweepOptions
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.tables.grid import Grid
from stirwell_plugins.formats.tables.headings import names_frequency
from stirwell_plugins.formats.tables.positions import angles_of, placement_of

SURELY_HZ = 1e6  # no S-parameter, angle or count is as large


def read_turned(grid: Grid, title: str, hint: str | None, reading: Reading[SweepOptions]) -> Recording | None:
    """Read the table, or return None if it has another layout."""
    top = np.array([cells.number(heading) for heading in grid.headings]).real
    if not grid.headings[-1] and len(grid.rows) > 1:  # the frequencies then passed for the first row of data
        first_row = cells.split(grid.rows[0], grid.delimiter)
        headings = (first_row + [""] * len(top))[: len(top)]
        top = grid.values[0].real
        grid = replace(grid.only(range(1, len(grid.rows))), headings=headings)
    columns = _frequency_columns(grid, top)
    if not columns:
        return None
    if len(columns) < len(top) - columns[0]:
        raise InputError("a cell is missing from its row of frequencies. Mend it.")
    if len(set(top[columns])) <= len(columns) / 2:
        raise InputError("each frequency heads several columns. Save one row for each position and frequency instead.")
    units = re.findall("[kmg]?hz", f"{cells.unit_of(grid.headings[-1])} {grid.headings[0].lower()}")
    frequency_hz = reading.in_hz(top[columns], units[0] if units else None)
    titled = label_of(title[-200:]).parameter
    parameter = titled if titled in ("power", "field") else reading.unnamed_parameter(hint)
    values = grid.numbers(columns).T
    form = choose_form({"": values}, parameter, "the values", reading)
    reading.chose("columns", f"The frequencies head the columns from {columns[0] + 1} on, and each row is a position.")
    grid = replace(grid, headings=[_downward_half(heading) for heading in grid.headings])
    keys = range(columns[0])
    rows = np.arange(len(values))
    unused = [key for key in keys[1:] if not _tells_position(grid.headings[key])]
    reading.leave_out("column", [grid.title_of(column) for column in unused], "are spare or not understood")
    return Recording(
        frequency_hz,
        {parameter: form.values(values)},
        angles_of(grid, keys, rows, reading),
        notes=origins(f"line {line}" for line in grid.lines),
        placement=placement_of(grid, keys, rows),
    )


def _frequency_columns(grid: Grid, top: Floats) -> list[int]:
    """Return the columns that a frequency heads, or none if the table is not turned."""
    if top[-1] >= SURELY_HZ:
        columns = np.flatnonzero(top >= SURELY_HZ).tolist()
    else:
        counts_rows = not grid.headings[0] and np.array_equal(grid.values[:, 0], np.arange(len(grid.rows)))
        if not (counts_rows or _tells_position(_downward_half(grid.headings[0]))):
            return []
        columns = np.flatnonzero(top > 0).tolist()
    if len(columns) < 2 or names_frequency(grid.headings[1:]) or np.any(grid.values[:, columns].real >= SURELY_HZ):
        return []
    return list(columns)


def _tells_position(heading: str) -> bool:
    label = label_of(heading)
    return label.role in ("position", "placement") or label.may_be_axis


def _downward_half(heading: str) -> str:
    """A corner may name both sides of the table, as in `angle / GHz`."""
    return re.split(r"[\\/]", heading)[0]
