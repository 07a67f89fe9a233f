"""Numbers as people and spreadsheets write them: `1,5E+09`, `2.400.000`, `−3 dB`, `0.1+0.2i`."""

import cmath
import csv
import math
import re
from collections.abc import Sequence

from stirwell.api import InputError
from stirwell_plugins.formats.reading import HZ

_EXPONENT = r"(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"([-+]?[.,]?\d[\d.,]*(?<!,){_EXPONENT}) ?([kmg]?hz|dbm?|deg|°|)", re.IGNORECASE)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_GROUPED_BY = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^\d{mark}]\d*)?") for mark in ".,"}


def plain_text(text: str) -> str:
    """Replace the typographer's minus signs and spaces with plain ones."""
    if text.isascii():
        return text
    return re.sub("[\u00a0\u2009\u202f]", " ", re.sub("[−–]", "-", text))


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without the empty ones at the end. The delimiter " " is any run of blanks."""
    if '"' in line:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def decimal_mark(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> str:
    """Return the decimal mark of the cells that leave no doubt, or "". In `1,234` the comma could part thousands."""
    marks = set()
    doubt = None
    for line, row in zip(lines, rows, strict=True):
        for cell in row:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if mark not in cell or not (match := _QUANTITY.fullmatch(cell)):
                continue
            if not _GROUPED_BY[mark].fullmatch(match[1]):
                marks.add(mark)
            elif cell.count(mark) == 1 and not doubt:
                doubt = f'line {line} has "{cell}", whose mark could part decimals or thousands'
    if doubt and len(marks) > 1:
        raise InputError(f"{doubt}, since the file has both decimal points and commas. Use one kind.")
    return marks.pop() if len(marks) == 1 else ""


def number(cell: str, decimal: str = "") -> float | complex:
    """Return the cell's number, or NaN if it holds none. A frequency with a unit comes in Hz."""
    match = _QUANTITY.fullmatch(_GROUP_SPACE.sub("", cell.removeprefix("'")))
    if not match:
        return -math.inf if cell.lower() == "-inf" else _complex_number(cell)  # −∞ is zero in dB
    digits, unit = match.groups()
    for mark, other in (".", ","), (",", "."):
        parts_thousands = digits.count(mark) > 1 or other in digits or decimal == other
        if parts_thousands and _GROUPED_BY[mark].fullmatch(digits):
            digits = digits.replace(mark, "")
            break
    try:
        return float(digits.replace(",", ".")) * HZ.get(unit.lower(), 1)
    except ValueError:
        return math.nan


def _complex_number(cell: str) -> float | complex:
    cell = cell.replace(" ", "").replace("+-", "-")
    if not re.search(r"\d[ij]\)?$", cell):
        return math.nan
    try:
        return complex(cell.replace("i", "j").replace(",", "."))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    return not cmath.isnan(number(cell))


def unit_of(cell: str) -> str:
    """Return the unit of the value that `number` gives, or "" if the cell has none."""
    match = _QUANTITY.fullmatch(_GROUP_SPACE.sub("", cell))
    unit = match[2].lower() if match else ""
    return "hz" if unit in HZ else unit
