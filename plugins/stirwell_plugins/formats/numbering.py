"""Names that differ only in their numbers, as those of a measurement's files, columns or sheets do."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from stirwell.api import Floats

NUMBER = r"\d+(?:[.,p]\d+)?"

_ANGLE_WORD = r"(?<![a-z])(?:angle|ang|deg|degrees?|theta|phi|az|azimuth|winkel)[ _=:]?"
_DEGREE_SIGN = r"[ _]?(?:°|º|deg|grad)"
_DEGREES_BEFORE = re.compile(rf"{_ANGLE_WORD}$")
_DEGREES_AFTER = re.compile(_DEGREE_SIGN)
_S_PARAMETER = re.compile(r"(?<![a-z])s([1-4])([1-4])(?!\d)")
_SIGNED_NUMBER = re.compile(rf"([-+]?)({NUMBER})")
_SEPARATORS = re.compile(r"[\s_-]+")
_UNDERSCORED_ANGLES = (
    re.compile(rf"(?<![\d.])(\d{{1,3}})[_-](\d{{1,4}})(?={_DEGREE_SIGN})"),
    re.compile(rf"{_ANGLE_WORD}-?(\d{{1,3}})_(\d{{1,4}})(?![\d.]|{_DEGREE_SIGN})"),
)
_SECOND_COPY = re.compile(r"(.*?[^\s_(-])[\s_-]*(?:\([12]\)|(?<!\d)0*2)")


def series_of(names: Iterable[str]) -> list[list[str]]:
    """Group the names that differ only in their numbers. The largest group comes first."""
    names = tuple(names)
    groups = defaultdict(list)
    for name, skeleton in zip(names, _skeletons(spelled_out(names)), strict=True):
        groups[skeleton].append(name)
    return sorted(groups.values(), key=len, reverse=True)


def is_one_series(names: Sequence[str]) -> bool:
    return len(set(_skeletons(spelled_out(tuple(names))))) == 1


def natural_key(name: str) -> list[str | int]:
    """A key for sorting that puts `pos2` before `pos10`."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.lower()))]


def numbers_in(series: Sequence[str]) -> tuple[Floats, Floats]:
    """Return names × the numbers that are marked as angles, and names × the other numbers."""
    angles: list[list[float]] = []
    others: list[list[float]] = []
    matches = [list(_SIGNED_NUMBER.finditer(name)) for name in spelled_out(tuple(series))]
    for fields in zip(*matches, strict=True):
        first = fields[0]
        sign_is_hyphen = first.string[: first.start()][-1:].isalnum() and all(field[1] == "-" for field in fields)
        values = [to_float(field[2] if sign_is_hyphen else field[0]) for field in fields]
        if is_marked_as_angle(first):
            angles.append(values)
        else:
            others.append(values)
    return np.reshape(angles, (-1, len(series))).T, np.reshape(others, (-1, len(series))).T


def is_marked_as_angle(number: re.Match[str]) -> bool:
    before, after = number.string[: number.start()], number.string[number.end() :]
    if _DEGREES_AFTER.match(after):
        return True
    word_is_taken = re.search(r"\d[ _]?deg\w*$", before)  # in 30deg_7, it belongs to the 30
    return bool(_DEGREES_BEFORE.search(before)) and not word_is_taken


def in_order(names: Sequence[str]) -> list[str]:
    """Sort `pos2` before `pos10`, and `-10deg` before `-5deg`. A counter goes before an angle."""
    names = sorted(names, key=natural_key)
    if len(names) < 2 or not is_one_series(names):
        return names
    angles, others = numbers_in(names)
    keys = np.hstack([others, angles]).tolist()
    if len(set(map(tuple, keys))) < len(keys):  # 1.1 and 1.10 are no decimals
        return names
    return [name for _, name in sorted(zip(keys, names, strict=True))]


def count_up(names: Sequence[str]) -> bool:
    """Tell whether the names hold a counter, which says more of their order than where they stand."""
    if not is_one_series(names):
        return False
    _, others = numbers_in(names)
    return bool(np.all(np.diff(others, axis=0) == 1, axis=0).any())


def angles_in(names: Sequence[str]) -> Floats | None:
    """Return names × axes, if all names are alike and mark their angles: `12.5deg`, `angle_30`."""
    if not is_one_series(names):
        return None
    angles, _ = numbers_in(names)
    return angles if np.any(angles != angles[0]) else None


def to_float(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("p", "."))


@functools.lru_cache(maxsize=4)  # each question about a series starts here
def spelled_out(names: tuple[str, ...]) -> tuple[str, ...]:
    """Rewrite names so that those of one series show the same numbers in the same places.

    They become lower case, the digits of S21 become letters, `7_5deg` may become `7.5deg`, and `Trace` beside
    `Trace (2)` becomes `trace (1)`. Only the last of these changes a name's length.
    """
    spelled = tuple(_S_PARAMETER.sub(_in_letters, name.lower()) for name in names)
    return _with_first_numbered(with_decimal_points(spelled))


def with_decimal_points(names: tuple[str, ...]) -> tuple[str, ...]:
    """Turn `7_5deg` into `7.5deg`, unless the names look like a counter before an angle: `1_0deg`, `2_10deg`."""
    for underscored in _UNDERSCORED_ANGLES:
        found = [match for name in names if (match := underscored.search(name.lower()))]
        if not found:
            continue
        rewritten = tuple(_with_points(name, underscored) for name in names)
        joins_series = len(set(_skeletons(rewritten))) < len(set(_skeletons(names)))  # 0deg, 7_5deg, 15deg
        if _are_decimals(
            [(match[1], match[2]) for match in found], joins_series, underscored is _UNDERSCORED_ANGLES[0]
        ):
            return rewritten
    return names


def _with_points(name: str, underscored: re.Pattern[str]) -> str:
    for match in underscored.finditer(name.lower()):
        name = f"{name[: match.end(1)]}.{name[match.start(2) :]}"
    return name


def _are_decimals(pairs: Sequence[tuple[str, str]], joins_series: bool, before_degree_sign: bool) -> bool:
    """Tell whether the digits on both sides of the underscores are whole numbers and their fractions."""
    wholes, fractions = zip(*pairs, strict=True)
    padded = len({len(fraction) for fraction in fractions}) == 1
    if not padded and any(fraction.endswith("0") and fraction != "0" for fraction in fractions):
        return False  # 1_5deg, 2_10deg: nobody writes decimals so
    if joins_series:
        return True
    steps_deg = np.diff(np.unique([float(f"{whole}.{fraction}") for whole, fraction in pairs]))
    evenly_spaced = len(steps_deg) > 1 and np.mean(steps_deg < 1.001 * steps_deg.min()) > 0.8
    starts_at_zero = min(map(int, wholes)) == 0
    if evenly_spaced and starts_at_zero and 1 < len(set(fractions)) < len(fractions):  # as angles, they would repeat
        return True
    whole_steps = np.diff(np.unique([int(whole) for whole in wholes]))
    if not whole_steps.size or np.mean(whole_steps == 1) > 0.6:  # a counter, or a number that never changes
        return False
    return before_degree_sign and (bool(evenly_spaced) or all(len(fraction) == 1 for fraction in fractions))


def _with_first_numbered(names: tuple[str, ...]) -> tuple[str, ...]:
    """Give a number to the first of a series, which Windows and many programs leave without one."""
    present = set(names)
    numbered = {}
    for name in names:
        match = _SECOND_COPY.fullmatch(name)
        if match and match[1] in present:
            before = re.sub(r"[12](?=\)?$)", lambda digit: str(int(digit[0]) - 1), name)
            if before not in present:
                numbered[match[1]] = before
    return tuple(numbered.get(name, name) for name in names)


@functools.lru_cache(maxsize=4)
def _skeletons(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return what is left of each name without its numbers and separators."""
    return tuple(_SEPARATORS.sub("", _SIGNED_NUMBER.sub("\0", name)) for name in names)


def _in_letters(s_parameter: re.Match[str]) -> str:
    return "s" + "".join("_abcd"[int(port)] for port in s_parameter.groups())
