"""The layouts of a table: one sweep, wide (a column for each position), long (a row for each point), or turned."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stirwell.api import Floats, InputError, Recording
from stirwell_plugins.formats import cells
from stirwell_plugins.formats.account import listed, origins
from stirwell_plugins.formats.labels import Label, labels_of, other_sweep_in, parameter_in
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.lines import LineError, skipping_lines
from stirwell_plugins.formats.numbering import series_of
from stirwell_plugins.formats.options import TableOptions
from stirwell_plugins.formats.parts import side_by_side
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.series import has_rival, named_angles_deg, split_into_placements, warn_of_second_number
from stirwell_plugins.formats.stack import same_frequencies
from stirwell_plugins.formats.tables.columns import Columns, read_columns
from stirwell_plugins.formats.tables.grid import Grid, grid_of
from stirwell_plugins.formats.tables.positions import angles_of, key_columns, placement_of, rows_by_position
from stirwell_plugins.formats.tables.turned import SURELY_HZ, read_turned
from stirwell_plugins.formats.touchstone import network as touchstone
from stirwell_plugins.formats.touchstone.syntax import is_touchstone


def read_table(text: str, stem: str, reading: Reading[TableOptions], progress: Callable[[int, int], None]) -> Recording:
    """Read the text of a file or a sheet. `stem` is its name, which may mention the parameter."""
    with skipping_lines(text, reading) as text:
        if is_touchstone(text):
            return touchstone.from_text(text, stem, "", reading)
        grid = _with_given_headings(grid_of(text, reading, progress), reading)
        title = "\n".join(grid.above)
        hint = parameter_in(title) or parameter_in(stem)
        recording = read_turned(grid, f"{title} {stem}", hint, reading)
        if recording is None:
            recording = _read_by_parameter(_with_units(grid), hint, reading)
    check_shape(recording.positions, len(recording.frequency_hz))
    return reading.finish(recording)


def _with_given_headings(grid: Grid, reading: Reading[TableOptions]) -> Grid:
    given = list(reading.options.columns)
    if not given:
        return grid
    width = len(grid.headings)
    if len(given) != width:
        fitted = reading.flag("columns", (given + ["skip"] * width)[:width])
        raise InputError(f"it has {width} columns, and the option names {len(given)}. Name each, as in {fitted}.")
    return replace(grid, headings=given)


def _with_units(grid: Grid) -> Grid:
    """Add to each heading the unit that its cells carry. Frequencies with a unit have already become Hz."""
    headings = list(grid.headings)
    for column, cell in enumerate(cells.split(grid.rows[0], grid.delimiter)[: len(headings)]):
        unit = cells.unit_of(cell)
        headings[column] = "hz" if unit == "hz" else f"{headings[column]} {unit}".strip()
    return replace(grid, headings=[heading.strip() for heading in headings])


def _read_by_parameter(grid: Grid, hint: str | None, reading: Reading[TableOptions]) -> Recording:
    """Read each parameter's rows by themselves, if a long table names the parameter in a column of its own."""
    texts = {column: grid.cell(0, column).lower() for column in np.flatnonzero(np.isnan(grid.values[0])).tolist()}
    column = next((column for column, text in texts.items() if text == parameter_in(text)), None)
    if column is None:
        return _read_upright(grid, hint, None, reading)
    rows = defaultdict(list)
    for row in range(len(grid.rows)):
        rows[grid.cell(row, column).lower()].append(row)
    parts = [_read_upright(grid.only(rows[name]), name, column, reading) for name in rows if name == parameter_in(name)]
    if len(parts) < len(rows) or not all(same_frequencies(part.frequency_hz, parts[0].frequency_hz) for part in parts):
        others = [grid.lines[row] for name in list(rows)[1:] for row in rows[name]]
        raise LineError(f"column {column + 1} names {listed(rows)}, which do not make one two-port. Keep one.", others)
    return side_by_side(parts)


def _read_upright(grid: Grid, hint: str | None, naming: int | None, reading: Reading[TableOptions]) -> Recording:
    """Read a table whose frequencies run down a column. `naming` is the column that has given the `hint`, if any."""
    labels = labels_of(grid.headings, reading.options.form == "impedance")
    frequency_columns = _frequency_columns(grid, labels, reading)
    first = frequency_columns[0]
    frequency_hz = _frequencies_hz(grid, frequency_columns, labels, reading)
    keys = key_columns(grid, first, frequency_hz)
    rest = [column for column in range(len(labels)) if column not in {*keys, *frequency_columns, naming}]
    candidates = [column for column in rest if _holds_values(grid, column, labels[column], first)]
    found = read_columns(grid, candidates, hint, reading)
    if not found.traces:
        raise _no_values(grid, labels, rest, reading)
    used = {column for columns in found.positions for column in columns}
    unused = [column for column in rest if column not in used]
    _account_for_unused(grid, unused, reading)
    rows = rows_by_position(grid, keys, unused, frequency_hz, reading)
    traces = {name: trace[:, rows].reshape(-1, rows.shape[1]) for name, trace in found.traces.items()}
    recording = Recording(frequency_hz[rows[0]], traces)
    if len(found.positions) > 1:
        if len(rows) > 1:
            skipped = {column: "skip" for columns in found.positions[1:] for column in columns}
            remedy = reading.flag("columns", grid.renamed(skipped))
            raise InputError(f"it has positions both down and across. Keep one trace, as with {remedy}.")
        return _with_positions_across(recording, grid, found, reading)
    if keys:
        reading.chose("columns", f"These columns tell the positions apart: {listed([*map(grid.title_of, keys)])}.")
    first_rows = rows[:, 0]
    return replace(
        recording,
        angles_deg=angles_of(grid, keys, first_rows, reading),
        placement=placement_of(grid, keys, first_rows),
        notes=origins(f"from line {grid.lines[row]}" for row in rows.min(axis=1)),
    )


def _with_positions_across(
    recording: Recording, grid: Grid, found: Columns, reading: Reading[TableOptions]
) -> Recording:
    """Add what the headings of a wide table say of its positions."""
    firsts = [columns[0] for columns in found.positions]
    headings = [grid.headings[column] for column in firsts]
    recording = replace(
        recording,
        angles_deg=named_angles_deg(headings, reading) if found.marks_angles else None,
        notes=origins(f"column {grid.title_of(column)}" for column in firsts),
    )
    if len(set(headings)) < len(headings):
        return recording
    if reading.options.placements:
        groups = split_into_placements(headings, reading.options.placements)
        number_of = {heading: number for number, group in enumerate(groups, 1) for heading in group}
        if strays := [columns for columns in found.positions if grid.headings[columns[0]] not in number_of]:
            remedy = reading.flag("columns", grid.renamed({column: "skip" for pair in strays for column in pair}))
            raise InputError(f"column {grid.title_of(strays[0][0])} belongs to no placement. Skip it with {remedy}.")
        return replace(recording, placement=np.array([number_of[heading] for heading in headings]))
    advice = f"If they are placements of the antennas, add {reading.flag('placements', 'true')}."
    if has_rival(series := series_of(headings)):
        examples = listed([names[0] for names in series], 3)
        reading.warn("several_series", f"it holds several series of columns ({examples}), read as one. {advice}")
    warn_of_second_number(headings, reading, lambda _: advice)
    return recording


def _frequency_columns(grid: Grid, labels: Sequence[Label], reading: Reading[TableOptions]) -> list[int]:
    if named := [column for column, label in enumerate(labels) if label.role == "frequency"]:
        return named
    filled = np.flatnonzero(np.isfinite(grid.values).any(axis=0)).tolist()
    unnamed = [c for c in filled if labels[c].role == "values" and not (labels[c].parameter or labels[c].part)]
    if large := [column for column in unnamed if np.nanmedian(grid.values[:, column].real) >= SURELY_HZ]:
        return large
    first = filled[0]
    values = grid.values[:, first].real
    counts_rows = values[0] in (0, 1) and np.array_equal(values - values[0], np.arange(len(values)))
    if first in unnamed and (reading.options.unit or not (counts_rows or grid.headings[first])):
        return [first]
    if counts_rows and len(filled) > 2:
        first = filled[1]
    unit = "hz" if np.nanmedian(grid.values[:, first].real) >= SURELY_HZ else "ghz"
    remedy = reading.flag("columns", grid.renamed({first: f"frequency_{unit}"}))
    problem = (
        f"none of its columns ({listed([*filter(None, grid.headings)] or ['without headings'])}) holds frequencies."
    )
    if sweep := other_sweep_in(grid.headings[first]):
        problem += f" It looks like a {sweep} sweep, and Stirwell needs a sweep over frequency."
    raise InputError(f"{problem} If a column does hold them, name it, as in {remedy}.")


def _frequencies_hz(
    grid: Grid, columns: Sequence[int], labels: Sequence[Label], reading: Reading[TableOptions]
) -> Floats:
    """Read the frequencies. Some analysers repeat them before each trace."""
    reading.chose("columns", f"The frequencies are in column {grid.title_of(columns[0])}.")
    frequency_hz = reading.in_hz(grid.numbers(columns[:1])[0], labels[columns[0]].unit)
    for column in columns[1:]:
        if not same_frequencies(reading.in_hz(grid.numbers([column])[0], labels[column].unit), frequency_hz):
            remedy = reading.flag("columns", grid.renamed(dict.fromkeys(range(column, len(labels)), "skip")))
            raise InputError(f"its columns of frequencies differ. Keep the first traces, as with {remedy}.")
    return frequency_hz


def _holds_values(grid: Grid, column: int, label: Label, frequency_column: int) -> bool:
    """Remarks hold no values, nor does a gap between columns. A numbered position does, even if they are missing."""
    if label.role == "other" or (label.role == "position" and not label.is_numbered):
        return False
    if label.parameter or label.part or label.is_numbered:
        return True
    return column > frequency_column and bool(np.mean(np.isnan(grid.values[:, column])) < 0.5)


def _no_values(grid: Grid, labels: Sequence[Label], rest: Sequence[int], reading: Reading[TableOptions]) -> InputError:
    problem = f"none of its columns ({listed(grid.headings)}) holds an S-parameter or a power."
    views = [labels[column] for column in rest if labels[column].shown_as]
    if views:
        problem += f" The analyser showed the {views[0].shown_as}: set it to show the S-parameter, and save it again."
    reflections = [view for view in views if view.shown_as == "impedance" and view.parameter in (None, "s11", "s22")]
    if len(reflections) > 1:
        return InputError(f"{problem} To convert the impedance, add {reading.flag('form', 'impedance')}.")
    if not rest:
        return InputError(f"{problem} Save it again with the measured values.")
    names = dict.fromkeys(rest, "skip") | {rest[0]: labels[rest[0]].parameter or "s21"}
    return InputError(
        f"{problem} If a column does hold one, name it, as in {reading.flag('columns', grid.renamed(names))}."
    )


def _account_for_unused(grid: Grid, unused: Sequence[int], reading: Reading[TableOptions]) -> None:
    last_headed = max((column for column, heading in enumerate(grid.headings) if heading), default=len(grid.headings))
    beyond = [column for column in unused if column > last_headed and np.nan_to_num(grid.values[:, column]).any()]
    if beyond:
        remedy = reading.flag("columns", grid.renamed(dict.fromkeys(beyond, "skip")))
        raise InputError(
            f"line {grid.lines[0]} has numbers in column {beyond[0] + 1}, beyond the last heading. If decimal commas "
            f"have split the values, save it with semicolons. If not, name all columns, as in {remedy}."
        )
    filled = [column for column in unused if grid.headings[column] or grid.cell(0, column)]
    reading.leave_out("column", [grid.title_of(column) for column in filled], "are spare or not understood")
