"""The syntax of Touchstone 1 and 2 (IBIS Open Forum, 2009): from text to keywords and one record for each frequency.

scikit-rf's parser is not used. It takes all that follows a step back in frequency for noise data, and says nothing.
"""

import re
from dataclasses import dataclass, field
from itertools import compress, count

import numpy as np

from stirwell.api import Floats, InputError
from stirwell_plugins.formats.cells import check_ending, is_number, plain_text
from stirwell_plugins.formats.reading import HZ

_KEYWORD = re.compile(r"\[([^]]+)\](.*)")
_SETTINGS = {**dict.fromkeys(HZ, "unit"), **dict.fromkeys("syzhg", "kind"), **dict.fromkeys(("ri", "ma", "db"), "form")}
_PLAIN_ROW = re.compile(r"(?:[-+]?\d[-+\d.eE]*\s+){3}[-+]?\d")
_NOISE_COLUMNS = 5


@dataclass
class Sections:
    comments: list[str] = field(default_factory=list)
    """Those above the data."""
    settings: dict[str, str] = field(default_factory=dict)
    """Of the option line: `unit`, `kind`, `form` and `r`, as far as it gives them."""
    option_line: int | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The number of each row's line."""


def sections_of(text: str) -> Sections:
    found, section = Sections(), ""
    lines = plain_text(text).split("\n")
    last_marked = text.count("\n", 0, max(text.rfind(mark) for mark in '!#[;,"') + 1) + 1
    for number, line in enumerate(lines, 1):
        if found.rows and number > last_marked and section in ("", "network data"):  # the rest is only numbers
            filled = list(map(str.strip, rest := lines[number - 1 :]))
            found.rows += compress(rest, filled)
            found.lines += compress(count(number), filled)
            break
        row = line.partition("!")[0].strip(" \t;,")
        if not row.strip('"'):
            found.comments += [] if found.rows else [line]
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
    if not found.rows:
        raise InputError(f"it {'holds no row of numbers' if text.strip() else 'is empty'}. Save it again.")
    if not text.endswith("\n") and text.endswith(found.rows[-1]):
        check_ending(found.rows, found.lines[-1])
    found.rows = _with_points(found.rows)
    return found


def declared(found: Sections, keyword: str) -> int:
    """A count that Touchstone 2 states, or 0."""
    if not (text := found.keywords.get(keyword, "0")).isdecimal():
        raise InputError(f'[{keyword.title()}] is "{text}", and must be a whole number. Correct it.')
    return int(text)


def drop_noise(found: Sections) -> bool:
    """In Touchstone 1, nothing but their five columns and a step back mark the noise figures of a two-port."""
    end = len(found.rows)
    while end and len(found.rows[end - 1].split()) == _NOISE_COLUMNS:
        end -= 1
    if end in (0, len(found.rows)) or len(found.rows[end - 1].split()) != 9:
        return False
    last, first_noise = _numbers(found, end - 1)[0], _numbers(found, end)[0]
    if first_noise > last and end + 1 == len(found.rows):  # a row that was cut off
        return False
    del found.rows[end:], found.lines[end:]
    return True


def records(found: Sections, width: int) -> Floats:
    """Frequencies × `width` numbers. A record may take several lines, and starts on a line of its own."""
    try:
        table = np.loadtxt(found.rows, ndmin=2, comments=None)
        if table.shape[1] == width and np.all(table < np.inf):
            return table
    except ValueError:
        pass
    values: list[float] = []
    start, whole_lines = found.lines[0], len(found.rows[0].split()) == width
    for index, line in enumerate(found.lines):
        start = start if (filled := len(values) % width) else line
        values += (numbers := _numbers(found, index))
        short = whole_lines and len(numbers) < width and index + 1 < len(found.rows)
        if short or filled + len(numbers) > width:
            raise InputError(
                f"line {start} has {filled or len(numbers)} numbers for its frequency, where {width} are due. "
                "Mend that line, or check the number of ports in the file's name."
            )
    if filled := len(values) % width:
        raise InputError(f"line {start} has only {filled} of {width} numbers. The file was cut short: copy it again.")
    return np.reshape(values, (-1, width))


def _numbers(found: Sections, index: int) -> list[float]:
    numbers = []
    for word in found.rows[index].split():
        try:
            numbers.append(float(word))
        except ValueError:
            numbers.append(np.nan)
        if not numbers[-1] < np.inf:  # −∞ is zero in dB
            raise InputError(f'line {found.lines[index]} has "{word[:30]}" in place of a number. Mend that line.')
    return numbers


def _is_data(row: str) -> bool:
    """As against a title that lacks its `!`."""
    if _PLAIN_ROW.match(row):
        return True
    words = re.split(r'[\s;"]+|,\s' if re.search(r"[\s;]", row) else ",", row.strip('"'), maxsplit=5)[:5]
    return sum(map(is_number, words)) > len(words) / 2 and (len(words) > 2 or "." in row)


def _with_points(rows: list[str]) -> list[str]:
    """Blanks between the numbers, and decimal points within them."""
    text = "\n".join(rows)
    if not any(mark in text for mark in ',;"'):
        return rows
    if "," in text:
        text = re.sub(r'"(-?\d+),(\d[^",]*)"', r"\1.\2", text).replace(";", " ")
        separating = re.search(r",[^\S\n]|[.,][^\s,]*,", text[:1000])
        text = text.replace(",", " " if separating else ".")
    return text.replace(";", " ").replace('"', " ").split("\n")


def _take_option_line(found: Sections, row: str, number: int) -> None:
    text = re.sub(r"\br(?=\d)", "r ", re.sub(r"(?<=\d),(?=\d)", ".", row[1:].lower()))
    words = re.findall(r"[a-z]+\d*|\d[\d.]*(?:e[-+]?\d+)?", text)
    unknown = [word for word in words if word not in (*_SETTINGS, "r", "ohm", "ohms") and not word[0].isdigit()]
    settings = {_SETTINGS[word]: word for word in words if word in _SETTINGS}
    if unknown and len(settings) >= 2 and words[0] in _SETTINGS:
        raise InputError(f'line {number} has the unknown option "{unknown[0]}". Write it like "# Hz S RI R 50".')
    if unknown or not (settings or "r" in words):  # somebody's comment
        return
    if "r" in words:
        settings["r"] = " ".join(word for word in words[words.index("r") :] if word[0].isdigit())
    if found.rows and settings != found.settings:
        raise InputError(f"line {number} is an option line below the first data. Keep one, above them.")
    if found.option_line is None:
        found.settings, found.option_line = settings, number
