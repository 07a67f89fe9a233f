"""Which of some named files, sheets or columns make up one measurement, or one placement of the antennas."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

import numpy as np

from stirwell.api import Floats, InputError
from stirwell_plugins.formats.account import Account, listed
from stirwell_plugins.formats.numbering import (
    NUMBER,
    angles_in,
    in_order,
    is_marked_as_angle,
    is_one_series,
    natural_key,
    series_of,
    spelled_out,
    with_decimal_points,
)
from stirwell_plugins.formats.options import as_pattern, matches

_YEAR = r"(?:19|20)\d\d"
_DATE = rf"(?:{_YEAR}[-_.]?\d\d[-_.]?\d\d|\d\d[-_.]\d\d[-_.]{_YEAR})"
_TIME = r"(?:\d\d[-_.:h]\d\d(?:[-_.:m]\d\d)?|\d{6})(?:[._]\d{3})?"
_TIME_OR_NUMBER = re.compile(rf"(?:{_DATE}(?:[t _-]+{_TIME})?|\d\d[-.:]\d\d[-.:]\d\d)(?!\d)|(?:(?<![^\W_])-)?{NUMBER}")
_POSITION_WORD = re.compile(r"(?<![a-z])(?:pos|position|step|stirrer|paddle|tuner|sweep|n|no|nr)[ _=#-]?$")


def has_rival(series: Sequence[Sequence[str]]) -> bool:
    """Tell whether the second series is too long to be strays, as `loaded1` … `loaded50` beside `pos1` … `pos50`."""
    return len(series) > 1 and len(series[1]) > max(1, len(series[0]) / 4)


def pattern_for(series: Sequence[str], among: Collection[str] = ()) -> str:
    """Write a pattern for a series, with `*` for each number that varies. If that takes other names too, use `{n}`."""
    series = in_order(series)
    first = series[0]
    if len(series) == 1:
        return as_pattern(first)
    varying = _varying_numbers(series)
    if not varying:  # the names are not alike, and have only their folder in common
        return as_pattern(first[: first.rfind("/") + 1]) + "*"
    if series[-1].lower().startswith(first.lower()) and not first[-1].isdigit():  # Trace, Trace (2)
        return as_pattern(first) + "*"
    exact = series[-1]
    for numbers in reversed(varying):
        exact = exact[: numbers[-1].start()].removesuffix("-") + "{n}" + exact[numbers[-1].end() :]
    exact = as_pattern(exact)
    loose = exact.replace("{n}", "*")
    takes_others = any(matches(name, [loose]) for name in set(among) - set(series))
    return exact if takes_others and all(matches(name, [exact]) for name in series) else loose


def split_by_second_number(names: Sequence[str]) -> list[list[str]]:
    """Split a series such as `0absorbers_pos1` … `4absorbers_pos3` by the number that does not count positions."""
    varying = _varying_numbers(names)
    repeating = [
        numbers
        for numbers in varying
        if len({number[0] for number in numbers}) < len(names) and not is_marked_as_angle(numbers[0])
    ]
    if len(varying) < 2 or not repeating:
        return [list(names)]
    numbers = min(repeating, key=lambda numbers: _follows_position_word(numbers[0]))
    key_of = {name: number[0].lstrip("0") for name, number in zip(names, numbers, strict=True)}
    return _grouped(names, key_of.__getitem__)


def warn_of_second_number(names: Sequence[str], account: Account, picking: Callable[[list[str]], str]) -> None:
    """Warn where one series may be several measurements. `picking` spells the option that picks some names."""
    groups = split_by_second_number(names)
    if len(groups) > 1:
        account.warn(
            "several_series",
            f"two numbers vary in the names, so these could be {len(groups)} measurements, which begin with "
            f"{listed([group[0] for group in groups], 3)}. They were read as one. {picking(groups[0])}",
        )


def split_into_placements(names: Sequence[str], option: bool | str) -> list[list[str]]:
    """Group names by the option `placements`. Names that belong to no placement are in no group.

    Without a pattern, the first of these that tells several groups apart is used: the folders, the words in the names,
    a second number in the names. Failing all, each name is a placement.
    """
    if isinstance(option, str):
        return _split_by_pattern(names, option)
    by_folder = _split_by_folder(names)
    if len(by_folder) > 1 and any(len(group) > 1 for group in by_folder):
        return by_folder
    series = series_of(names)
    if has_rival(series):
        return sorted((group for group in series if len(group) > 1), key=lambda group: names.index(group[0]))
    names = series[0] if len(series[0]) > 1 else names
    by_number = split_by_second_number(names)
    return by_number if len(by_number) > 1 else [[name] for name in names]


def named_angles_deg(names: Sequence[str], account: Account, key: str = "step") -> Floats | None:
    """Return the angles that the names mark. If they rest on a guess, warn that the option `key` overrules it."""
    angles_deg = angles_in(names)
    if angles_deg is not None and with_decimal_points(tuple(names)) != tuple(names):
        angles = listed([f"{angle:g}°" for angle in np.ravel(angles_deg[:3, -1])])
        account.guess(
            f"a mark between digits in the names was read as a decimal point, so the angles begin {angles}", key
        )
    return angles_deg


def _varying_numbers(names: Sequence[str]) -> list[tuple[re.Match[str], ...]]:
    """Return each number that is not the same in all names, as it stands in each. A time stamp is one number."""
    matches = [list(_TIME_OR_NUMBER.finditer(name)) for name in spelled_out(tuple(names))]
    if not is_one_series(names) or len({len(found) for found in matches}) > 1:
        return []
    return [numbers for numbers in zip(*matches, strict=True) if len({n[0].lstrip("0") for n in numbers}) > 1]


def _follows_position_word(number: re.Match[str]) -> bool:
    return bool(_POSITION_WORD.search(number.string[: number.start()]))


def _split_by_folder(names: Sequence[str]) -> list[list[str]]:
    """Group paths by the highest level of folders that differ. Beside `loc1` and `loc2`, `Calibration` is a stray."""
    for depth in range(1, max(name.count("/") for name in names) + 1):
        folder_of = {name: "/".join(name.split("/")[:depth]) for name in names if name.count("/") >= depth}
        folders = list(dict.fromkeys(folder_of.values()))
        if len(folders) > 1:
            series = series_of(folders)
            kept = set(series[0] if len(series[0]) > 1 and not has_rival(series) else folders)
            return _grouped([name for name, folder in folder_of.items() if folder in kept], folder_of.__getitem__)
    return []


def _split_by_pattern(names: Sequence[str], pattern: str) -> list[list[str]]:
    before, _, after = (".*?".join(map(re.escape, text.split("*"))) for text in pattern.partition("{placement}"))
    expression = re.compile(rf"{before}((?<!\d){NUMBER}(?!\d)|[^\W\d_]+){after}", re.IGNORECASE)
    key_of = {name: match[1].lower() for name in names if (match := expression.search(name))}
    if not key_of:
        raise InputError(
            f"none of the names ({listed(names, 3)}) fits the pattern {pattern}. "
            "Put {placement} where a name has the number or the word of its placement."
        )
    return _grouped(sorted(key_of, key=lambda name: natural_key(key_of[name])), key_of.__getitem__)


def _grouped(names: Sequence[str], key: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[key(name)].append(name)
    return list(groups.values())
