"""What the names in a folder say: which files are the measurement, in which order, and at which angles."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

import numpy as np
from pydantic import Field

from stirwell.api import Floats, InputError, Settings, Values
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.numbering import NUMBER, angles_in, in_order, natural_key, numbers_in, series_of, to_float
from stirwell_plugins.formats.reading import Steps, listed
from stirwell_plugins.formats.touchstone import network as touchstone

_LITTER = re.compile(r"(^|/)(\.[^./]|~\$|__macosx/|thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
_PICK = "Pick the files with -o 'folder.files=PATTERN', in which * stands for anything."


class FolderOptions(Settings):
    files: str | None = Field(default=None, description="which to read, such as loaded_*.s2p")
    pattern: str | None = Field(default=None, description="where their names hold the angles, such as pos_{angle}")
    step: Steps = Field(default=(), description="or the angle from one position to the next, for each axis")


@dataclass(frozen=True)
class Files:
    names: list[str]
    angles_deg: Floats | None
    notes: list[tuple[str, str]]


def choose_files(names: Sequence[str], suffixes: Collection[str], options: FolderOptions) -> Files:
    """`names` are paths below the folder."""
    if options.pattern and options.step:
        raise InputError("folder.pattern and folder.step exclude each other. Give one of them.")
    names = sorted((name for name in names if not _LITTER.search(name)), key=natural_key)
    wanted = [name for name in names if not options.files or _matches(name, options.files)]
    readable = [name for name in wanted if _suffix(name) in suffixes]
    if not readable:
        found = f"matches {options.files} and can be read" if options.files else "is a Touchstone file or a table"
        advice = "Name one run file." if any(_suffix(name) == ".stirwell" for name in names) else "Check the folder."
        raise InputError(f"none of its files ({listed(names)}) {found}. {advice}" if names else "it is empty.")
    chosen = _of_one_kind(readable)
    stems = {name[: -len(_suffix(name))]: name for name in chosen}
    if len(stems) < len(chosen):
        raise InputError(f"some of its files differ only in the letter case of their endings. {_PICK}")
    series = in_order(list(stems) if options.files else _one_series(stems))
    check_shape(len(series), 1)
    notes = []
    if strays := sorted(set(wanted) - {stems[stem] for stem in series}, key=natural_key):
        notes.append(("files_skipped", f"these files are not of the measurement, and were left out: {listed(strays)}."))
    places = _places(series)
    for gap in np.flatnonzero(np.diff(places) > 1)[:1]:
        between = f"first between {stems[series[gap]]} and {stems[series[gap + 1]]}"
        notes.append(
            ("files_missing", f"the numbers of the files leave out {places[-1] + 1 - len(places)}, {between}.")
        )
    if options.pattern:
        angles_deg: Floats | None = _by_pattern([stems[stem] for stem in series], options.pattern)
    else:
        angles_deg = np.outer(places, options.step) if options.step else angles_in(series)
    return Files([stems[stem] for stem in series], angles_deg, notes)


def _suffix(name: str) -> str:
    return name[name.rfind(".") :].lower() if "." in name else ""


def _matches(name: str, pattern: str) -> bool:
    return any(fnmatchcase(name.lower(), f"{start}{pattern.lower()}") for start in ("", "*/"))


def _of_one_kind(names: Sequence[str]) -> list[str]:
    """An analyser may save each sweep in several formats. Touchstone leaves the least doubt."""
    counts = Counter(map(_suffix, names))

    def rank(suffix: str) -> tuple[int, bool, bool]:
        return counts[suffix] * (3 if suffix in touchstone.SUFFIXES else 2), suffix != ".txt", suffix != ".s1p"

    best = max(counts, key=rank)
    return [name for name in names if _suffix(name) == best]


def _one_series(stems: dict[str, str]) -> list[str]:
    """Beside `pos1` … `pos50`, `cal_thru` is a stray. Beside `loaded1` … `loaded50` it is for the user to choose."""
    largest, *others = series_of(stems)
    if len(largest) > 1 and others and len(others[0]) > max(1, len(largest) / 4):
        examples = [f"{len(names)} like {stems[names[0]]}" for names in (largest, *others) if len(names) > 1]
        raise InputError(f"it holds several series of files: {listed(examples)}. {_PICK}")
    series = largest if len(largest) > 1 else list(stems)
    folders = Counter(stem.rpartition("/")[0] or "." for stem in series)
    if len(folders) > 1 and (len(folders) < len(series) or len(largest) == 1):
        raise InputError(f"it has data in several folders: {listed(folders)}. {_PICK}")
    return series


def _places(series: Sequence[str]) -> Values:
    """Each file's place from 0, with room for those that an even count leaves out."""
    if len(series) > 3 and len(series_of(series)) == 1:
        numbers = np.hstack(numbers_in(series))
        if (varying := numbers[:, np.ptp(numbers, axis=0) > 0]).shape[1] == 1 and (
            steps := np.diff(varying[:, 0])
        ).all():
            steps = steps / steps.min()
            if np.mean(steps < 1.001) > 0.6 and np.allclose(steps, steps.round()) and steps.sum() < 2 * len(series):
                return np.cumsum([0, *steps.round().astype(int)])
    return np.arange(len(series))


def _by_pattern(names: Sequence[str], pattern: str) -> Floats:
    if "{angle}" not in pattern:
        raise InputError(f'the pattern "{pattern}" has no {{angle}}. Put that where the names have their angle.')
    pieces = [".*?".join(map(re.escape, piece.split("*"))) for piece in pattern.split("{angle}")]
    expression = re.compile(
        rf"(?<![\d.])((?:(?<![^\W_])-)?{NUMBER}|(?<=[a-z])-{NUMBER})(?!\d)".join(pieces), re.IGNORECASE
    )
    rows = []
    for name in names:
        if not (match := expression.search(PurePosixPath(name).name) or expression.search(name)):
            raise InputError(f"{name} does not fit the pattern {pattern}. Put {{angle}} where the name has its angle.")
        rows.append([to_float(text) for text in match.groups()])
    return np.array(rows)
