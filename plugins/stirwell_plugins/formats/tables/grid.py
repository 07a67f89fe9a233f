"""Finding the table in a text: its delimiter, its rows of numbers, and what stands above them."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Self

import numpy as np

from stirwell.api import InputError, Values
from stirwell_plugins.formats import cells
from stirwell_plugins.formats.lines import LineError, check_last_number, refuse_missing_end
from stirwell_plugins.formats.options import SweepOptions
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.tables.headings import BLANK, COMMENT, headings_of, names_frequency

_DELIMITERS = ";\t| ,"
_SUMMARY = re.compile(r"\W*(mean|av|sum|total|min|max|std|median)", re.IGNORECASE)
_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Grid:
    above: list[str]
    """The lines above the numbers."""
    headings: list[str]
    """One for each column. It is empty where there is none."""
    values: Values
    """Rows × columns, with NaN where a cell holds no number."""
    rows: list[str]
    lines: list[int]
    """The number of each row's line."""
    delimiter: str

    def cell(self, row: int, column: int) -> str:
        texts = cells.split(self.rows[row], self.delimiter)
        return texts[column] if column < len(texts) else ""

    def title_of(self, column: int) -> str:
        """Name a column for the user, as in `3 "S21 fase"`."""
        heading = self.headings[column]
        return f'{column + 1} "{heading}"' if heading not in ("", "skip") else str(column + 1)

    def only(self, rows: Sequence[int]) -> Self:
        texts = [self.rows[row] for row in rows]
        lines = [self.lines[row] for row in rows]
        return replace(self, values=self.values[list(rows)], rows=texts, lines=lines)

    def numbers(self, columns: Sequence[int]) -> Values:
        """Return columns × rows. Every cell must hold a number."""
        values = self.values[:, list(columns)]
        faulty = np.argwhere(~(values.real < np.inf))  # −∞ is zero in dB
        if faulty.size:
            row, index = faulty[0]
            lines = [self.lines[row] for row in np.unique(faulty[:, 0])]
            if len(lines) > len(self.lines) / 4:  # without those lines, too little would be left
                raise InputError(self._fault(row, columns[index]))
            raise LineError(self._fault(row, columns[index]), lines)
        return (values if values.imag.any() else values.real).T

    def renamed(self, changes: Mapping[int, str]) -> list[str]:
        """Return a value for the option `columns`: the present headings, spelled without commas, with some changed."""
        headings = [re.sub(r"[^\w.°|^]+", "_", heading).strip("_") or "data" for heading in self.headings]
        return [changes.get(column, heading) for column, heading in enumerate(headings)]

    def _fault(self, row: int, column: int) -> str:
        line = self.lines[row]
        is_last = 0 < row == len(self.rows) - 1
        if is_last and column >= len(cells.split(self.rows[row], self.delimiter)):
            return f"line {line} ends before column {column + 1}. The file was cut short: copy it again."
        text = self.cell(row, column)
        found = f'"{text[:30]}"' if text else "nothing"
        return f"line {line} has {found} in column {column + 1}, where a number is due. Mend that cell."


@dataclass(frozen=True)
class _RowShape:
    delimiter: str
    first_number: int
    """The first column that holds a number."""
    width: int

    def fits(self, line: str) -> bool:
        if COMMENT.match(line):
            return False
        row = cells.split(line, self.delimiter)
        return len(row) > self.first_number and cells.is_number(row[self.first_number])


@dataclass
class _Block:
    """Rows under one heading. A PNA writes one block for each channel."""

    headings: list[str]
    first_line: int
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def grid_of(text: str, reading: Reading[SweepOptions], progress: Callable[[int, int], None]) -> Grid:
    lines = cells.plain_text(text).split("\n")
    shape = _typical_shape(lines)
    start = next(n for n, line in enumerate(lines) if shape.fits(line) and _count_numbers(line, shape.delimiter) > 1)
    blocks = _blocks(lines, start, shape, reading)
    table = blocks[0] if len(blocks) == 1 else _side_by_side(blocks, shape.delimiter)
    if table.lines[-1] == len(lines):
        check_last_number(table.rows, len(lines))
    reading.chose("skip_lines", f"The numbers stand in the lines {table.lines[0]} to {blocks[-1].lines[-1]}.")
    values = _values(table, shape.delimiter, progress)
    return Grid(lines[:start], table.headings, values, table.rows, table.lines, shape.delimiter)


def _blocks(lines: list[str], start: int, shape: _RowShape, reading: Reading[SweepOptions]) -> list[_Block]:
    blocks = [_Block(headings_of(lines[:start], shape.delimiter, shape.width), start + 1)]
    skipped = []
    awaits_end = any(line.startswith("BEGIN") for line in lines[:start])
    for number, line in enumerate(islice(lines, start, None), start + 1):
        if not (line[:1].isdigit() or shape.fits(line)):
            if line.startswith(("BEGIN", "END")):
                awaits_end = line.startswith("BEGIN")
                continue
            if not line.strip(BLANK) or COMMENT.match(line):
                continue
            row = cells.split(line, shape.delimiter)
            if names_frequency(row):
                if row != blocks[-1].headings[: len(row)]:
                    blocks.append(_Block(row, number))
                continue
            if _SUMMARY.match(line) or not _count_numbers(line, shape.delimiter):
                skipped.append(number)
                continue
        blocks[-1].rows.append(line)  # a broken one is refused when its numbers are asked for
        blocks[-1].lines.append(number)
    if awaits_end:
        last_line = max(line for block in blocks for line in block.lines[-1:])
        refuse_missing_end(f"line {last_line} is not followed by END", reading)
    if len(blocks) > 1 and len(blocks[0].rows) < 3 and not any(blocks[0].headings):  # a title of numbers
        skipped = blocks.pop(0).lines + skipped
    reading.leave_out("line", [str(number) for number in skipped], "hold no measured values")
    return blocks


def _count_numbers(line: str, delimiter: str) -> int:
    return sum(map(cells.is_number, cells.split(line, delimiter)))


def _typical_shape(lines: list[str]) -> _RowShape:
    """Return the shape of most of the last rows, since titles and settings stand on top."""
    candidates = islice((line for line in reversed(lines) if line.strip(BLANK) and not COMMENT.match(line)), 1000)
    shapes = Counter(islice(filter(None, map(_shape_of, candidates)), 7))
    if shapes:
        return max(shapes, key=lambda shape: (shapes[shape], -shape.first_number, shape.width))
    if any(line.strip() for line in lines):
        raise InputError("it holds no rows with a frequency and a value. Check that it is the measurement.")
    raise InputError("it is empty. Save it again.")


def _shape_of(line: str) -> _RowShape | None:
    """Split a line at the delimiter that gives the largest share of numbers. Semicolons and bars are in no number."""
    numeric = {mark: [*map(cells.is_number, cells.split(line, mark))] for mark in _DELIMITERS if mark in line}
    numeric = {mark: row for mark, row in numeric.items() if sum(row) > 1}
    if not numeric:
        return None
    mark = max(numeric, key=lambda mark: (mark in ";|", sum(numeric[mark]) / len(numeric[mark])))
    return _RowShape(mark, numeric[mark].index(True), len(numeric[mark]))


def _side_by_side(blocks: list[_Block], delimiter: str) -> _Block:
    first = blocks[0]
    if others := [block for block in blocks if len(block.rows) != len(first.rows)]:
        raise LineError(
            f"in line {others[0].first_line} a table of another length begins. Save one channel alone.",
            [line for block in others for line in range(block.first_line, max([block.first_line, *block.lines]) + 1)],
        )
    rows = zip(*(block.rows for block in blocks), strict=True)
    joined = [delimiter.join(part.rstrip(f" {delimiter}") for part in parts) for parts in rows]
    return _Block([heading for block in blocks for heading in block.headings], first.first_line, joined, first.lines)


def _values(table: _Block, delimiter: str, progress: Callable[[int, int], None]) -> Values:
    width = len(table.headings)
    step = max(1, _CELLS_AT_ONCE // width)
    decimal_commas = delimiter != "," and not any("." in row for row in table.rows)
    decimal = ""
    pieces = []
    for start in range(0, len(table.rows), step):
        progress(start, len(table.rows))
        rows = table.rows[start : start + step]
        lines = table.lines[start : start + step]
        piece = _plain_values(rows, delimiter, decimal_commas)
        if piece is None or piece.shape != (len(rows), width):
            split = [cells.split(row, delimiter) for row in rows]
            decimal = decimal or cells.decimal_mark(split, lines)
            piece = np.array([_row(row, width, decimal, line) for row, line in zip(split, lines, strict=True)])
        pieces.append(piece)
    return np.concatenate(pieces)


def _plain_values(rows: list[str], delimiter: str, decimal_commas: bool) -> Values | None:
    """Read rows at once, which is much faster than cell by cell. Return None unless every cell is a plain number."""
    if decimal_commas:
        rows = [row.replace(",", ".") for row in rows]
    rows = [row.rstrip(f" \t{delimiter}") for row in rows]
    try:
        return np.loadtxt(rows, delimiter=None if delimiter == " " else delimiter, ndmin=2, comments=None)
    except ValueError:
        return None


def _row(row: list[str], width: int, decimal: str, line: int) -> list[complex]:
    if any(map(cells.is_number, row[width:])):
        raise LineError(f"line {line} has {len(row)} cells, where the table has {width}. Mend that line.", [line])
    return [cells.number(cell, decimal) for cell in row[:width]] + [np.nan] * (width - len(row))
