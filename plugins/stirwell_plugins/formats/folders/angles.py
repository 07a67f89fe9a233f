"""The angles of a series of files: from their names, from a pattern, or from a step."""

import re
from collections.abc import Sequence

import numpy as np

from stirwell.api import Floats, InputError, Values
from stirwell_plugins.formats.account import Account
from stirwell_plugins.formats.numbering import (
    NUMBER,
    count_up,
    is_one_series,
    numbers_in,
    to_float,
    with_decimal_points,
)
from stirwell_plugins.formats.series import named_angles_deg, split_by_second_number

# A hyphen is a minus sign unless it follows a digit.
_ANGLE = rf"(?<![\d.])((?:(?<![^\W_])-)?{NUMBER}|(?<=[a-z])-{NUMBER})(?!\d)"


def places_of(stems: Sequence[str], names: Sequence[str], account: Account) -> Values:
    """Return each file's place from 0, with room for those that an even count leaves out, and warn of such gaps."""
    places = np.cumsum([0, *_counted_steps(stems)])
    gaps = np.flatnonzero(np.diff(places) > 1)
    if gaps.size:
        missing = places[-1] + 1 - len(places)
        between = f"first between {names[gaps[0]]} and {names[gaps[0] + 1]}"
        account.warn("files_missing", f"the numbers of the files leave out {missing}, {between}.")
    return places


def angles_of_files(
    stems: Sequence[str],
    names: Sequence[str],
    places: Values,
    pattern: str | None,
    step_deg: Sequence[float],
    account: Account,
) -> Floats | None:
    if step_deg:
        return np.outer(places, step_deg)
    angles_deg = _by_pattern(names, pattern, account) if pattern else named_angles_deg(stems, account, "pattern")
    if angles_deg is None:
        if len(names) > 1:
            account.chose("pattern", "No number in the files' names is marked as an angle.")
        return None
    account.chose("pattern", "The files' names give angles.")
    _, firsts, same = np.unique(angles_deg, axis=0, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(firsts[same.ravel()] != np.arange(len(names)))
    if repeats.size and len(split_by_second_number(stems)) == 1:  # else that has been warned of
        earlier = firsts[same.ravel()[repeats[0]]]
        problem = f"{names[earlier]} and {names[repeats[0]]} seem to have the same angles, though their names differ."
        advice = f"give the angles with {account.flag('pattern')} or {account.flag('step')}."
        if not pattern and np.abs(angles_deg).max() < 10 and not count_up(stems):  # perhaps decimals, as in 7d5deg
            account.warn("angles_repeated", f"{problem} No angles were taken: {advice}")
            return None
        account.warn("angles_repeated", f"{problem} If that is wrong, {advice}")
    return angles_deg


def _counted_steps(stems: Sequence[str]) -> Values:
    """Return how many places each file lies after the last. That is 1, unless a number counts with a few gaps."""
    ones = np.ones(len(stems) - 1, int)
    if len(stems) <= 3 or not is_one_series(stems):
        return ones
    numbers = np.hstack(numbers_in(stems))
    varying = numbers[:, np.ptp(numbers, axis=0) > 0]
    if varying.shape[1] != 1 or not np.diff(varying[:, 0]).all():
        return ones
    steps = np.diff(varying[:, 0])
    steps /= steps.min()
    if np.mean(steps < 1.001) > 0.6 and np.allclose(steps, steps.round()) and steps.sum() < 2 * len(stems):
        return np.asarray(steps.round(), int)
    return ones


def _by_pattern(names: Sequence[str], pattern: str, account: Account) -> Floats:
    example = account.flag("pattern", _example_pattern(names))
    if "{angle}" not in pattern:
        raise InputError(f'the pattern "{pattern}" has no {{angle}}. Put that where the angle is, as in {example}.')
    pieces = [".*?".join(map(re.escape, piece.split("*"))) for piece in pattern.split("{angle}")]
    expression = re.compile(_ANGLE.join(pieces), re.IGNORECASE)
    # An underscore between digits is a decimal point if the names suggest it, or if the pattern fits only so.
    all_points = [re.sub(r"(?<=\d)_(?=\d)", ".", name) for name in names]
    misfits = []
    for spelled in with_decimal_points(tuple(names)), names, all_points:
        found = [expression.search(name.rpartition("/")[2]) or expression.search(name) for name in spelled]
        if all(found):
            return np.array([[to_float(text) for text in match.groups()] for match in found if match])
        misfits.append(names[found.index(None)])
    raise InputError(
        f"{misfits[1]} does not fit the pattern {pattern}. Put {{angle}} where the angle is, as in {example}."
    )


def _example_pattern(names: Sequence[str]) -> str:
    """Write a pattern that takes the last number before the ending for the angle."""
    return re.sub(r"^.*\d(?=\D*\.\w+$)", "{angle}", names[0].rpartition("/")[2]).replace(",", "*")
