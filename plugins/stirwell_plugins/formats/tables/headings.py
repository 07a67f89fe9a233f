"""One heading for each column of a table, from the lines above its numbers."""

import re
from itertools import accumulate, takewhile, zip_longest

from stirwell.api import InputError
from stirwell_plugins.formats import cells
from stirwell_plugins.formats.labels import label_of

COMMENT = re.compile(r'\s*"?(?:[!%]|//|#(?!N/A|[A-Z/0]+[!?]|##+[,;\t]))')
"""A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment."""

BLANK = ' \t,;|"'

_FURTHEST_UP = 12
_NO_VALUE = re.compile(r"\W*(?:n\W?a|nan|none|null)\W*$|[-?]+$", re.IGNORECASE)
_BAD_CELL = re.compile(rf"[#\d]|nan|n/a|inf|{_NO_VALUE.pattern}", re.IGNORECASE)
_FREQUENCY_UNIT = re.compile(r"^\W*(?:freq\w*|x[ -]axis) units?\W+([kmg]?hz)", re.IGNORECASE | re.MULTILINE)
_VALUE_UNIT = re.compile(r"^\W*(?:data|y[ -]axis|amplitude) units?[ \t,;:]+([\w°]+)\W*$", re.IGNORECASE | re.MULTILINE)
_TRACE_PARAMETERS = re.compile(r"^\W*parameter\W((?:[^\w\n]*\w+)+)", re.IGNORECASE | re.MULTILINE)


def names_frequency(row: list[str]) -> bool:
    """Whether it is a heading, and no setting such as `Frequency,2e9` or `IF bandwidth,10,kHz`."""
    words = list(takewhile(lambda cell: not cells.is_number(cell), row[:20]))
    if len(row) < 2 or (len(row) == 2 and len(words) < 2) or _FREQUENCY_UNIT.match(" ".join(words)):
        return False
    return any(label_of(cell).role == "frequency" for cell in words)


def headings_of(above: list[str], delimiter: str, width: int) -> list[str]:
    lines = [(number, line) for number, line in enumerate(above, 1) if line.strip(BLANK)][-_FURTHEST_UP:]
    rows = [_cells(line, delimiter, width) for _, line in lines]
    plain = [not COMMENT.match(line) for _, line in lines]
    named = [index for index, row in enumerate(rows) if names_frequency(row)]
    if not named:
        last = rows[-1] if rows and plain[-1] and len(rows[-1]) == width else []
        if last and _BAD_CELL.match(last[0]) and _is_broken_row(last, width):
            raise _broken(lines[-1][0])
        return _completed(last, width, above)
    top = bottom = named[-1]
    if top and plain[top] and plain[top - 1] and _continues(rows[top - 1], rows[top]):
        top -= 1
    for index in range(bottom + 1, len(rows)):
        if plain[index] and rows[index] and _is_broken_row(rows[index], width):
            raise _broken(lines[index][0])
        if plain[index] and index == bottom + 1 and len(rows[index]) == width:  # units, or real and imaginary
            bottom = index
    if top < bottom:
        rows[top] = list(accumulate(rows[top] + [""] * (width - len(rows[top])), _carried))
    merged = [" ".join(filter(None, parts)) for parts in zip_longest(*rows[top : bottom + 1], fillvalue="")]
    return _completed(merged, width, above)


def _broken(line: int) -> InputError:
    return InputError(f"line {line} is neither a heading nor a whole row of numbers. Mend that line.")


def _continues(upper: list[str], lower: list[str]) -> bool:
    """Whether two rows make one heading: names over their units, or merged cells over their parts."""
    if not 1 < len(upper) <= len(lower):
        return False
    return (not upper[0] and bool(lower[0])) or (names_frequency(upper) and not any(map(cells.is_number, upper)))


def _is_broken_row(row: list[str], width: int) -> bool:
    """As against a row of the positions' angles."""
    first = label_of(row[0])
    numeric = cells.is_number(row[0]) or sum(map(cells.is_number, row)) >= width / 2
    return numeric and (bool(_NO_VALUE.match(row[0])) or (first.role != "position" and not first.may_be_axis))


def _carried(left: str, cell: str) -> str:
    """A merged cell's text stands only in its first column."""
    return cell or ("" if label_of(left).role == "frequency" else left)


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    """A heading need not have the delimiter of the numbers, least of all in a comment."""
    line = re.sub(r"^\s*(?:[!#%]+|//) *(?=[^,;\t])(?:DATA (?=Freq))?", "", line)
    line = re.sub(r"(?<=[sS]\(\d),(?=\d\))", " ", line)
    if delimiter != " " and len(row := cells.split(line, delimiter)) > 1:
        return row
    ways = [
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"\s+(?![(\[])", line.strip()),
        *(cells.split(line, mark) for mark in ",; "),
    ]
    fitting = (row for row in ways if len(row) == width and (delimiter == " " or names_frequency(row)))
    return next(fitting, [line.strip(BLANK)])


def _completed(headings: list[str], width: int, above: list[str]) -> list[str]:
    """With what FieldFox, Siglent and Anritsu state in lines of their own: units, and each trace's parameter."""
    text, headings = "\n".join(line[:1000] for line in above), headings + [""] * (width - len(headings))
    frequency_unit, value_unit = _FREQUENCY_UNIT.search(text), _VALUE_UNIT.search(text)
    parameters = re.findall(r"\w+", match[1]) if (match := _TRACE_PARAMETERS.search(text)) else []
    if not (frequency_unit or value_unit or parameters):
        return headings
    if frequency_unit and not names_frequency(headings):
        headings = ["frequency", *[""] * (width - 1)]
    for column, heading in enumerate(headings):
        label = label_of(heading)
        if label.role == "frequency" and frequency_unit and not label.unit:
            headings[column] += f" {frequency_unit[1]}"
        elif label.role == "values" and value_unit and not label.part and (heading or column == 1):
            headings[column] += f" {value_unit[1]}"
        elif (
            label.role == "values" and label.part and label.rest.isdecimal() and 0 < int(label.rest) <= len(parameters)
        ):
            headings[column] = f"{parameters[int(label.rest) - 1]} {label.part}"
    return headings
