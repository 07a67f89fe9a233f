"""One heading for each column of a table, from the lines above its numbers."""

import re
from dataclasses import dataclass
from itertools import accumulate, takewhile, zip_longest

from stirwell_plugins.formats import cells
from stirwell_plugins.formats.labels import label_of, other_sweep_in
from stirwell_plugins.formats.lines import LineError

COMMENT = re.compile(r'\s*"?(?:[!%]|//|#(?!N/A|[A-Z/0]+[!?]|##+[,;\t]))')
"""A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment."""

BLANK = ' \t,;|"'

_FURTHEST_UP = 12
_NO_VALUE = re.compile(r"\W*(?:n\W?a|nan|none|null)\W*$|[-?]+$", re.IGNORECASE)
_BAD_CELL = re.compile(rf"[#\d]|nan|n/a|inf|{_NO_VALUE.pattern}", re.IGNORECASE)
_FREQUENCY_UNIT = re.compile(r"^\W*(?:freq\w*|x[ -]axis) units?\W+([kmg]?hz)", re.IGNORECASE | re.MULTILINE)
_VALUE_UNIT = re.compile(r"^\W*(?:data|y[ -]axis|amplitude) units?[ \t,;:]+([\w°]+)\W*$", re.IGNORECASE | re.MULTILINE)
_TRACE_PARAMETERS = re.compile(r"^\W*parameter\W((?:[^\w\n]*\w+)+)", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class _Line:
    number: int
    cells: list[str]
    is_comment: bool


def names_frequency(row: list[str]) -> bool:
    """Tell a row of headings from a setting such as `Frequency,2e9` or `IF bandwidth,10,kHz`."""
    words = list(takewhile(lambda cell: not cells.is_number(cell), row[:20]))
    if len(row) < 2 or (len(row) == 2 and len(words) < 2) or _FREQUENCY_UNIT.match(" ".join(words)):
        return False
    return any(label_of(cell).role == "frequency" for cell in words)


def headings_of(above: list[str], delimiter: str, width: int) -> list[str]:
    filled = [(number, text) for number, text in enumerate(above, 1) if text.strip(BLANK)][-_FURTHEST_UP:]
    lines = [_Line(number, _cells(text, delimiter, width), bool(COMMENT.match(text))) for number, text in filled]
    naming = [index for index, line in enumerate(lines) if names_frequency(line.cells)]
    headings = _merged_around(lines, naming[-1], width) if naming else _last_row(lines, width)
    return _with_stated_settings(headings + [""] * (width - len(headings)), width, above)


def _last_row(lines: list[_Line], width: int) -> list[str]:
    """Where no line names the frequency, take the line just above the numbers, if it has a cell for each column."""
    if not lines or len(lines[-1].cells) != width:
        return []
    last = lines[-1]
    if last.is_comment:  # such as "! Stimulus(s), S21(dB)", which must not pass for a sweep over frequency
        return last.cells if other_sweep_in(last.cells[0]) and label_of(last.cells[-1]).part else []
    if _BAD_CELL.match(last.cells[0]):
        _refuse_broken_row(last, width)
    return last.cells


def _merged_around(lines: list[_Line], index: int, width: int) -> list[str]:
    """Join the line that names the frequency with one of names above it, or one of units or parts below it."""
    rows = [lines[index].cells]
    above = lines[index - 1] if index else None
    if above and not (above.is_comment or lines[index].is_comment) and _continues(above.cells, rows[0]):
        rows.insert(0, above.cells)
    for line in lines[index + 1 :]:
        if line.cells and not line.is_comment:
            _refuse_broken_row(line, width)
    for line in lines[index + 1 :]:
        if line.is_comment or len(line.cells) != width:
            break
        rows.append(line.cells)
    if len(rows) > 1:
        rows[0] = list(accumulate(rows[0] + [""] * (width - len(rows[0])), _carried))
    return [" ".join(filter(None, parts)) for parts in zip_longest(*rows, fillvalue="")]


def _continues(upper: list[str], lower: list[str]) -> bool:
    """Tell whether two rows make one heading: names over their units, or merged cells over their parts."""
    if not 1 < len(upper) <= len(lower):
        return False
    return (not upper[0] and bool(lower[0])) or (names_frequency(upper) and not any(map(cells.is_number, upper)))


def _refuse_broken_row(line: _Line, width: int) -> None:
    """Refuse a first row of data that has lost a cell. A row of the positions' angles may stand there, though."""
    first = label_of(line.cells[0])
    numeric = cells.is_number(line.cells[0]) or sum(map(cells.is_number, line.cells)) >= width / 2
    heads_positions = (first.role == "position" or first.may_be_axis) and not _NO_VALUE.match(line.cells[0])
    if numeric and not heads_positions:
        message = f"line {line.number} is neither a heading nor a whole row of numbers. Mend that line."
        raise LineError(message, [line.number])


def _carried(left: str, cell: str) -> str:
    """Repeat the text of a merged cell, which stands only in its first column."""
    if cell or label_of(left).role == "frequency":
        return cell
    return left


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    """Split a line of headings. It need not have the delimiter of the numbers, least of all in a comment."""
    line = re.sub(r"^\s*(?:[!#%]+|//) *(?=[^,;\t])(?:DATA (?=Freq))?", "", line)
    line = re.sub(r"(?<=[sS][(\[]\d),(?=\d[)\]])", " ", line)  # the comma in S(2,1) parts no cells
    if delimiter != " " and len(row := cells.split(line, delimiter)) > 1:
        return row
    ways = [
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"\s+(?![(\[])", line.strip()),
        *(cells.split(line, mark) for mark in ",; "),
    ]
    fitting = (row for row in ways if len(row) == width and (delimiter == " " or names_frequency(row)))
    return next(fitting, [line.strip(BLANK)])


def _with_stated_settings(headings: list[str], width: int, above: list[str]) -> list[str]:
    """Add what FieldFox, Siglent and Anritsu state in lines of their own: the units, and each trace's parameter."""
    text = "\n".join(line[:1000] for line in above)
    frequency_unit = _FREQUENCY_UNIT.search(text)
    value_unit = _VALUE_UNIT.search(text)
    parameter_line = _TRACE_PARAMETERS.search(text)
    if not (frequency_unit or value_unit or parameter_line):
        return headings
    parameters = re.findall(r"\w+", parameter_line[1]) if parameter_line else []
    if frequency_unit and not names_frequency(headings):
        headings = ["frequency", *[""] * (width - 1)]
    for column, heading in enumerate(headings):
        label = label_of(heading)
        names_trace = label.rest.isdecimal() and 0 < int(label.rest) <= len(parameters)
        if label.role == "frequency" and frequency_unit and not label.unit:
            headings[column] += f" {frequency_unit[1]}"
        elif label.role == "values" and value_unit and not label.part and (heading or column == 1):
            headings[column] += f" {value_unit[1]}"
        elif label.role == "values" and label.part and names_trace:
            headings[column] = f"{parameters[int(label.rest) - 1]} {label.part}"
    return headings
