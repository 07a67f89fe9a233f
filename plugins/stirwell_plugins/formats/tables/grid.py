"""Finding the table in a text file: its delimiter, its rows of numbers, and what stands above them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Self

import numpy as np

from stirwell.api import InputError, Values
from stirwell_plugins.formats import cells
from stirwell_plugins.formats.reading import Options, Reading, listed
from stirwell_plugins.formats.tables.headings import BLANK, COMMENT, headings_of, names_frequency

_DELIMITERS = ";\t| ,"
_SUMMARY = re.compile(r"\W*(mean|av|sum|total|min|max|std|median)", re.IGNORECASE)
_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Grid:
    above: list[str]
    """The lines above the numbers."""
    headings: list[str]
    """One for each column; empty where there is none."""
    values: Values
    """Rows × columns; NaN where a cell holds no number."""
    rows: list[str]
    lines: list[int]
    """The number of each row's line."""
    delimiter: str

    def cell(self, row: int, column: int) -> str:
        return "".join(cells.split(self.rows[row], self.delimiter)[column : column + 1])

    def only(self, rows: Sequence[int]) -> Self:
        texts, lines = [self.rows[row] for row in rows], [self.lines[row] for row in rows]
        return replace(self, values=self.values[list(rows)], rows=texts, lines=lines)

    def numbers(self, columns: Sequence[int]) -> Values:
        """Columns × rows, where every cell must hold a number."""
        values = self.values[:, list(columns)]
        for row, index in np.argwhere(~(values.real < np.inf))[:1]:  # −∞ is zero in dB
            line, column = self.lines[row], columns[index]
            if column >= len(cells.split(self.rows[row], self.delimiter)) and 0 < row == len(self.rows) - 1:
                raise InputError(f"line {line} ends before column {column + 1}. The file was cut short: copy it again.")
            found = f'"{text[:30]}"' if (text := self.cell(row, column)) else "nothing"
            raise InputError(f"line {line} has {found} in column {column + 1}, where a number is due. Mend that cell.")
        return (values if values.imag.any() else values.real).T


@dataclass(frozen=True)
class _Shape:
    """Of a row of data."""

    delimiter: str
    first_number: int
    width: int

    def fits(self, line: str) -> bool:
        row = [] if COMMENT.match(line) else cells.split(line, self.delimiter)
        return len(row) > self.first_number and cells.is_number(row[self.first_number])


@dataclass
class _Block:
    """Rows under one heading. A PNA writes one for each channel."""

    headings: list[str]
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def grid_of(text: str, reading: Reading[Options], progress: Callable[[int, int], None]) -> Grid:
    lines = cells.plain_text(text).split("\n")
    shape = _typical_shape(lines)
    start = next(n for n, line in enumerate(lines) if shape.fits(line) and _count(line, shape.delimiter) > 1)
    blocks = _blocks(lines, start, shape, reading)
    table = blocks[0] if len(blocks) == 1 else _side_by_side(blocks, shape.delimiter)
    if table.lines[-1] == len(lines):
        cells.check_ending(table.rows, len(lines))
    values = _values(table, shape.delimiter, progress)
    return Grid(lines[:start], table.headings, values, table.rows, table.lines, shape.delimiter)


def _blocks(lines: list[str], start: int, shape: _Shape, reading: Reading[Options]) -> list[_Block]:
    blocks, skipped = [_Block(headings_of(lines[:start], shape.delimiter, shape.width))], []
    left_open = any(line.startswith("BEGIN") for line in lines[:start])
    for number, line in enumerate(islice(lines, start, None), start + 1):
        if not (line[:1].isdigit() or shape.fits(line)):
            if line.startswith(("BEGIN", "END")):
                left_open = line.startswith("BEGIN")
                continue
            if not line.strip(BLANK) or COMMENT.match(line):
                continue
            if names_frequency(row := cells.split(line, shape.delimiter)):
                blocks += [_Block(row)] * (row != blocks[-1].headings[: len(row)])
                continue
            if _SUMMARY.match(line) or not _count(line, shape.delimiter):
                skipped.append(number)
                continue
        blocks[-1].rows.append(line)  # a broken one is refused when its numbers are asked for
        blocks[-1].lines.append(number)
    if left_open:
        raise InputError(f"line {blocks[0].lines[-1]} is not followed by END. The file was cut short: copy it again.")
    if len(blocks) > 1 and len(blocks[0].rows) < 3 and not any(blocks[0].headings):  # a title of numbers
        skipped = blocks.pop(0).lines + skipped
    if skipped:
        reading.note("lines_skipped", f"these lines hold no measured values, and were left out: {listed(skipped)}.")
    return blocks


def _count(line: str, delimiter: str) -> int:
    return sum(map(cells.is_number, cells.split(line, delimiter)))


def _typical_shape(lines: list[str]) -> _Shape:
    """That of most of the last rows, since titles and settings stand on top."""

    def shape(line: str) -> _Shape | None:
        numeric = {mark: [*map(cells.is_number, cells.split(line, mark))] for mark in _DELIMITERS if mark in line}
        fits = {mark: row for mark, row in numeric.items() if sum(row) > 1}
        if not fits:
            return None
        mark = max(fits, key=lambda mark: (mark in ";|", sum(fits[mark]) / len(fits[mark])))
        return _Shape(mark, fits[mark].index(True), len(fits[mark]))

    candidates = islice((line for line in reversed(lines) if line.strip(BLANK) and not COMMENT.match(line)), 1000)
    shapes = Counter(islice(filter(None, map(shape, candidates)), 7))
    if not shapes:
        raise InputError(
            "it holds no rows with a frequency and a value. Check that it is the measurement."
            if any(line.strip() for line in lines)
            else "it is empty. Save it again."
        )
    return max(shapes, key=lambda shape: (shapes[shape], -shape.first_number, shape.width))


def _side_by_side(blocks: list[_Block], delimiter: str) -> _Block:
    if len({len(block.rows) for block in blocks}) > 1:
        raise InputError(f"after line {blocks[0].lines[-1]} a table of another length begins. Save one channel alone.")
    rows = zip(*(block.rows for block in blocks), strict=True)
    joined = [delimiter.join(part.rstrip(f" {delimiter}") for part in parts) for parts in rows]
    return _Block([heading for block in blocks for heading in block.headings], joined, blocks[0].lines)


def _values(table: _Block, delimiter: str, progress: Callable[[int, int], None]) -> Values:
    parts, decimal, width = [], "", len(table.headings)
    decimal_commas = delimiter != "," and not any("." in row for row in table.rows)
    for start in range(0, len(table.rows), step := max(1, _CELLS_AT_ONCE // width)):
        progress(start, len(table.rows))
        rows, lines = table.rows[start : start + step], table.lines[start : start + step]
        part = _plain_values(rows, delimiter, decimal_commas)
        if part is None or part.shape != (len(rows), width):
            split = [cells.split(row, delimiter) for row in rows]
            decimal = decimal or cells.decimal_mark(split, lines)
            part = np.array([_row(row, width, decimal, line) for row, line in zip(split, lines, strict=True)])
        parts.append(part)
    return np.concatenate(parts)


def _plain_values(rows: list[str], delimiter: str, decimal_commas: bool) -> Values | None:
    """Much faster than cell by cell, where every cell is a plain number."""
    rows = [(row.replace(",", ".") if decimal_commas else row).rstrip(f" \t{delimiter}") for row in rows]
    try:
        return np.loadtxt(rows, delimiter=None if delimiter == " " else delimiter, ndmin=2, comments=None)
    except ValueError:
        return None


def _row(row: list[str], width: int, decimal: str, line: int) -> list[complex]:
    if any(map(cells.is_number, row[width:])):
        raise InputError(f"line {line} has {len(row)} cells, where the table has {width}. Mend that line.")
    return [cells.number(cell, decimal) for cell in row[:width]] + [np.nan] * (width - len(row))
