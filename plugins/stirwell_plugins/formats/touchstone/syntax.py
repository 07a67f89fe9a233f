"""The syntax of Touchstone 1 and 2 (IBIS Open Forum, 2009): from text to keywords and one record for each frequency.

scikit-rf's parser is not used. It takes all that follows a step back in frequency for noise data, and says nothing.
"""

import math
import re
import statistics
from dataclasses import dataclass, field

import numpy as np

from stirwell.api import Floats, InputError
from stirwell_plugins.formats.cells import is_number, plain_text
from stirwell_plugins.formats.labels import other_sweep_in
from stirwell_plugins.formats.lines import LineError, check_last_number
from stirwell_plugins.formats.reading import HZ

_KEYWORD = re.compile(r"\[([^]]+)\](.*)")
_SETTINGS = {**dict.fromkeys(HZ, "unit"), **dict.fromkeys("syzhg", "kind"), **dict.fromkeys(("ri", "ma", "db"), "form")}
_PLAIN_ROW = re.compile(r"(?:[-+]?\d[-+\d.eE]*\s+){3}[-+]?\d")
_ROW_WITH_BAD_CELL = re.compile(r"\d[-+\d.eE,;\s]*#[A-Z/0]+$")  # the ! of a spreadsheet's #DIV/0! has cut it off
_OPTION_LINE = re.compile(
    r'^[ \t,;"]*#[ \t,;"]*(?:[kmg]?hz|[mµunp]?s|sec|dbm)[ \t,;"]+[syz][ \t,;"]+(?:ri|ma|db)\b',
    re.IGNORECASE | re.MULTILINE,
)
_NOISE_COLUMNS = 5
_TWO_PORT_COLUMNS = 9


@dataclass
class Sections:
    comments: list[str] = field(default_factory=list)
    """The comments above the data."""
    settings: dict[str, str] = field(default_factory=dict)
    """What the option line gives of `unit`, `kind`, `form` and `r`, and `sweep` if it sweeps no frequency."""
    option_line: int | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The number of each row's line."""


def is_touchstone(text: str) -> bool:
    """Tell whether a text has an option line, as a Touchstone file keeps even after a spreadsheet has saved it."""
    return bool(_OPTION_LINE.search(text, 0, 10_000))


def sections_of(text: str) -> Sections:
    found = Sections()
    section = ""
    plain_lines: list[str] = []
    lines = plain_text(text).split("\n")
    last_marked_line = text.count("\n", 0, max(text.rfind(mark) for mark in '!#[;,"') + 1) + 1
    for number, line in enumerate(lines, 1):
        if found.rows and number > last_marked_line and section in ("", "network data"):
            plain_lines = lines[number - 1 :]
            break
        row = line.partition("!")[0].strip(" \t;,")
        if not row.strip('"'):
            if not found.rows:
                found.comments.append(line)
        elif row.startswith(("#", '"#')):
            _take_option_line(found, row, number)
        elif row[0] == "[" and (match := _KEYWORD.match(row)):
            section = " ".join(match[1].lower().replace("-", " ").split())
            found.keywords[section] = match[2].strip().lower()
        elif section == "reference" and len(found.keywords[section].split()) < declared(found, "number of ports"):
            found.keywords[section] += f" {row}"
        elif section not in ("begin information", "noise data", "end") and (found.rows or _is_data(row)):
            found.rows.append(row)
            found.lines.append(number)
        elif not section:  # a title that lacks its !
            found.comments.append(line)
    if not found.rows:
        raise InputError(f"it {'holds no row of numbers' if text.strip() else 'is empty'}. Save it again.")
    marked_rows = len(found.rows)
    _take_plain_rows(found, plain_lines, len(lines) - len(plain_lines) + 1)
    if not text.endswith("\n") and text.endswith(found.rows[-1]):
        check_last_number(found.rows, found.lines[-1])
    found.rows[:marked_rows] = _with_points(found.rows[:marked_rows])
    return found


def declared(found: Sections, keyword: str) -> int:
    """Return a count that Touchstone 2 states, or 0."""
    text = found.keywords.get(keyword, "0")
    if not text.isdecimal():
        raise InputError(f'[{keyword.title()}] is "{text}", and must be a whole number. Correct it.')
    return int(text)


def likely_ports(found: Sections) -> int:
    """Tell the number of ports from the length of the first few records, or return 0.

    Only the first line of a record has an odd count of numbers, since the frequency stands before the pairs.
    """
    widths: list[int] = []
    for count in (len(row.split()) for row in found.rows[:1000]):
        if count % 2 or not widths:
            widths.append(count)
        else:
            widths[-1] += count
    width = statistics.mode(widths)
    ports = math.isqrt(width // 2)
    return ports if width == 1 + 2 * ports**2 else 0


def drop_noise(found: Sections) -> bool:
    """Remove a two-port's noise figures, if it has any. In Touchstone 1 only five columns and a step back mark them."""
    end = len(found.rows)
    while end and len(found.rows[end - 1].split()) == _NOISE_COLUMNS:
        end -= 1
    if end in (0, len(found.rows)) or len(found.rows[end - 1].split()) != _TWO_PORT_COLUMNS:
        return False
    steps_forward = _numbers(found, end)[0] > _numbers(found, end - 1)[0]
    if steps_forward and end + 1 == len(found.rows):  # a row that was cut off
        return False
    del found.rows[end:], found.lines[end:]
    return True


def records(found: Sections, width: int) -> Floats:
    """Return frequencies × `width` numbers."""
    try:
        table = np.loadtxt(found.rows, ndmin=2, comments=None)
    except ValueError:
        return _records_line_by_line(found, width)
    if table.shape[1] == width and np.all(table < np.inf):
        return table
    return _records_line_by_line(found, width)


def _records_line_by_line(found: Sections, width: int) -> Floats:
    """Read records that take several lines, or find the faulty line. Each record starts on a line of its own."""
    values: list[float] = []
    start = found.lines[0]
    one_line_each = len(found.rows[0].split()) == width
    for index, line in enumerate(found.lines):
        filled = len(values) % width
        if not filled:
            start = line
        numbers = _numbers(found, index)
        values += numbers
        too_short = one_line_each and len(numbers) < width and index + 1 < len(found.rows)
        if too_short or filled + len(numbers) > width:
            problem = f"line {start} has {filled or len(numbers)} numbers for its frequency, where {width} are due."
            if one_line_each:
                raise LineError(f"{problem} Mend that line.", [line])
            raise InputError(f"{problem} Mend that line, or check the number of ports in the file's name.")
    if filled := len(values) % width:
        raise LineError(
            f"line {start} has only {filled} of {width} numbers. The file was cut short: copy it again.",
            range(start, found.lines[-1] + 1),
        )
    return np.reshape(values, (-1, width))


def _numbers(found: Sections, index: int) -> list[float]:
    numbers = []
    for word in found.rows[index].split():
        try:
            number = float(word)
        except ValueError:
            number = np.nan
        if not number < np.inf:  # −∞ is zero in dB
            line = found.lines[index]
            raise LineError(f'line {line} has "{word[:30]}" in place of a number. Mend that line.', [line])
        numbers.append(number)
    return numbers


def _take_plain_rows(found: Sections, lines: list[str], first_number: int) -> None:
    """Take lines that hold nothing but numbers all at once, which is much faster."""
    while lines and not lines[-1].strip():
        lines.pop()
    if all(map(str.strip, lines)):
        found.rows += lines
        found.lines += range(first_number, first_number + len(lines))
    else:
        found.rows += filter(str.strip, lines)
        found.lines += (number for number, line in enumerate(lines, first_number) if line.strip())


def _is_data(row: str) -> bool:
    """Tell a row of numbers from a title that lacks its `!`."""
    if _PLAIN_ROW.match(row) or _ROW_WITH_BAD_CELL.match(row):
        return True
    words = re.split(r'[\s;"]+|,\s' if re.search(r"[\s;]", row) else ",", row.strip('"'), maxsplit=5)[:5]
    return sum(map(is_number, words)) > len(words) / 2 and (len(words) > 2 or "." in row)


def _with_points(rows: list[str]) -> list[str]:
    """Rewrite rows with blanks between the numbers, and decimal points within them."""
    text = "\n".join(rows)
    if not any(mark in text for mark in ',;"'):
        return rows
    if "," in text:
        text = re.sub(r'"(-?\d+),(\d[^",]*)"', r"\1.\2", text).replace(";", " ")
        commas_separate = re.search(r",[^\S\n]|[.,][^\s,]*,", text[:1000])
        text = text.replace(",", " " if commas_separate else ".")
    return text.replace(";", " ").replace('"', " ").split("\n")


def _take_option_line(found: Sections, row: str, number: int) -> None:
    text = re.sub(r"\br(?=\d)", "r ", re.sub(r"(?<=\d),(?=\d)", ".", row[1:].lower()))
    words = re.findall(r"[a-zµ]+\d*|\d[\d.]*(?:e[-+]?\d+)?", text)
    sweep = None
    if len(words) > 2 and _SETTINGS.get(words[1]) == "kind" and words[0] not in HZ:  # "# s S DB" or "# dBm S RI"
        sweep = other_sweep_in(words[0])
    if sweep:
        del words[0]
    unknown = [word for word in words if word not in (*_SETTINGS, "r", "ohm", "ohms") and not word[0].isdigit()]
    settings = {_SETTINGS[word]: word for word in words if word in _SETTINGS}
    if unknown and len(settings) >= 2 and words[0] in _SETTINGS:
        raise LineError(
            f'line {number} has the unknown option "{unknown[0]}". Write it like "# Hz S RI R 50".', [number]
        )
    if unknown or not (settings or "r" in words):  # somebody's comment
        if not found.rows:
            found.comments.append(row)
        return
    if sweep:
        settings["sweep"] = sweep
    if "r" in words:
        settings["r"] = " ".join(word for word in words[words.index("r") :] if word[0].isdigit())
    if found.rows and settings != found.settings:
        raise InputError(f"line {number} is an option line below the first data. Keep one, above them.")
    if found.option_line is None:
        found.settings = settings
        found.option_line = number
