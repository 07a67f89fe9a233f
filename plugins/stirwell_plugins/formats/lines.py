"""Text files with faulty lines: refusing them by their numbers, and leaving them out when the user says so."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from stirwell.api import InputError, read_text
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, check_size
from stirwell_plugins.formats.options import SweepOptions
from stirwell_plugins.formats.reading import Reading

_MOST_RANGES = 12
_NUMBER_ENDING = re.compile(r"[.,]\d*(?:[eE][-+]?\d*)?$")


class LineError(InputError):
    """A refusal that leaving out some lines would cure. They count from 1."""

    def __init__(self, message: str, lines: Iterable[int]) -> None:
        super().__init__(message)
        self.lines = sorted(set(lines))


def text_of(path: Path) -> str:
    size = path.stat().st_size
    check_size(size, size, MOST_BYTES_IN_MEMORY)
    return read_text(path)


@contextlib.contextmanager
def skipping_lines(text: str, reading: Reading[SweepOptions]) -> Iterator[str]:
    """Give the text with the lines of the option `skip_lines` emptied, and add that option to a `LineError`."""
    skipped = reading.options.skip_lines
    if skipped:
        lines = text.split("\n")
        for numbers in skipped:
            first, _, last = numbers.partition("-")
            for number in range(max(int(first), 1), min(int(last or first), len(lines)) + 1):
                lines[number - 1] = ""
        text = "\n".join(lines)
        reading.leave_out("line", skipped, f"are named in {reading.format}.skip_lines")
    try:
        yield text
    except LineError as error:
        ranges = _ranges(error.lines)
        if len(ranges) > _MOST_RANGES:
            raise
        raise InputError(f"{error} To read the rest, add {reading.flag('skip_lines', [*skipped, *ranges])}.") from None


def _ranges(numbers: Sequence[int]) -> list[str]:
    """Write 3, 4, 5, 9 as `3-5` and `9`."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]


def refuse_missing_end(problem: str, reading: Reading[SweepOptions]) -> None:
    """Refuse a file whose rows are whole but whose end is missing, unless the user vouches for it."""
    if not reading.options.complete:
        raise InputError(
            f"{problem}. The file may have been cut short: copy it again. "
            f"If you know that it is complete, add {reading.flag('complete', 'true')}."
        )


def check_last_number(rows: Sequence[str], line: int) -> None:
    """Refuse a file that ends without a line break, if all the rows above end in more digits than the last."""
    *above, last = map(_ending_of, rows[-21:])
    if len(above) < 10 or len(set(above)) > 1:
        return
    usual = above[0]
    if last == usual or not usual.startswith(last):
        return
    if "e" in usual.lower() or len(usual) - len(last) > 2:  # more than zeros that were dropped
        raise LineError(f"line {line} stops within a number. The file was cut short: copy it again.", [line])


def _ending_of(row: str) -> str:
    """Return the layout of the row's last decimals and exponent, such as `.000e000`."""
    match = _NUMBER_ENDING.search(row)
    return re.sub(r"[-+\d]", "0", match[0]) if match else ""
