"""What the names in a folder say: which files are the measurement, in which order, and at which angles."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pydantic import Field

from stirwell.api import Floats, InputError
from stirwell_plugins.formats.account import Account, listed
from stirwell_plugins.formats.folders.angles import angles_of_files, places_of
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.numbering import in_order, natural_key, series_of
from stirwell_plugins.formats.options import Names, SeriesOptions, matches
from stirwell_plugins.formats.series import has_rival, pattern_for, split_into_placements, warn_of_second_number
from stirwell_plugins.formats.touchstone.network import SUFFIXES as TOUCHSTONE_SUFFIXES

_LITTER = re.compile(r"(^|/)(\.[^./]|~\$|__macosx/|thumbs\.db$|desktop\.ini$)", re.IGNORECASE)


class FolderOptions(SeriesOptions):
    files: Names = Field(default=(), description="the files to read, such as loaded_*.s2p")
    pattern: str | None = Field(default=None, description="where their names hold the angles, such as pos_{angle}")


@dataclass(frozen=True)
class Series:
    """The files of one placement of the antennas, in their order."""

    names: list[str]
    angles_deg: Floats | None


def choose_files(
    names: Sequence[str], suffixes: Collection[str], options: FolderOptions, account: Account
) -> list[Series]:
    """Pick the measurement from the paths below a folder. There is one series, unless the user asks for placements."""
    if options.pattern and options.step:
        raise InputError("folder.pattern and folder.step exclude each other. Give one of them.")
    account.pass_over("file", filter(_LITTER.search, names))
    names = sorted((name for name in names if not _LITTER.search(name)), key=natural_key)
    files = _Files(_candidates(names, suffixes, options, account), options, account)
    groups = files.by_placement() if options.placements else [files.one_series(list(files.by_stem))]
    check_shape(sum(map(len, groups)), 1)
    used = [files.by_stem[stem] for stems in groups for stem in stems]
    unused = sorted(set(names) - set(used), key=natural_key)
    account.leave_out("file", unused, "are not of the series (-o folder.files picks another)")
    account.chose("files", f"These files are read, in this order: {listed(used, 4)}.")
    return [files.with_angles(stems) for stems in groups]


def _candidates(
    names: Sequence[str], suffixes: Collection[str], options: FolderOptions, account: Account
) -> dict[str, str]:
    """Return the files of one kind that the options allow, by their paths without the ending."""
    if not names:
        raise InputError("it is empty.")
    readable = [name for name in names if _suffix(name) in suffixes]
    if not readable:
        advice = f"If they are tables in text, add -o csv.endings={Counter(map(_suffix, names)).most_common()[0][0]}."
        if any(_suffix(name) == ".stirwell" for name in names):
            advice = "Name one run file."
        raise InputError(f"none of its files ({listed(names)}) is a Touchstone file or a table. {advice}")
    wanted = [name for name in readable if not options.files or matches(name, options.files)]
    wanted = [name for name in wanted if not matches(name, options.skip)]
    if not wanted:
        example = account.flag("files", pattern_for(series_of(readable)[0]))
        raise InputError(f"none of its files ({listed(names)}) matches the options. Try {example}.")
    wanted = _of_one_kind(wanted)
    if options.files and not options.placements and not any("/" in pattern for pattern in options.files):
        least_depth = min(name.count("/") for name in wanted)  # pos* does not mean Calibration/pos1.csv too
        uppermost = [name for name in wanted if name.count("/") == least_depth]
        wanted = uppermost if len(uppermost) > 1 else wanted
    by_stem = {name[: len(name) - len(_suffix(name))]: name for name in wanted}
    if len(by_stem) < len(wanted):
        raise InputError("some of its files differ only in the letter case of their endings. Remove one of each two.")
    return by_stem


@dataclass(frozen=True)
class _Files:
    by_stem: dict[str, str]
    options: FolderOptions
    account: Account

    def by_placement(self) -> list[list[str]]:
        groups = split_into_placements(list(self.by_stem), self.options.placements)
        return [self.one_series(stems) for stems in groups]

    def one_series(self, stems: list[str]) -> list[str]:
        """Leave out strays, such as `cal_thru` beside `pos1` … `pos50`, unless the user has picked the files."""
        series = series_of(stems)
        if has_rival(series) and len(series[0]) > 1:
            examples = [f"{len(names)} like {self.by_stem[names[0]]}" for names in series if len(names) > 1]
            uppermost = min((names for names in series if len(names) > 1), key=lambda names: names[0].count("/"))
            self._doubt(f"it holds several series of files: {listed(examples)}.", uppermost)
        elif len(series) > 1 and len(series[0]) > 1:
            strays = [self.by_stem[stem] for names in series[1:] for stem in names]
            if self.options.files:
                self._doubt(f"some files are not named like the others: {listed(strays)}.", series[0])
            else:
                stems = series[0]
        stems = in_order(stems)
        folders = Counter(stem.rpartition("/")[0] for stem in stems)
        folder_for_each_position = len(folders) == len(stems) and len(series[0]) > 1
        if len(folders) > 1 and not folder_for_each_position:
            fullest = folders.most_common()[0][0]
            problem = f"it has data in several folders: {listed([folder or '.' for folder in folders])}."
            self._doubt(problem, [stem for stem in stems if stem.rpartition("/")[0] == fullest])
        elif not self._pattern_tells_apart():
            warn_of_second_number(stems, self.account, self._advice)
        return stems

    def with_angles(self, stems: list[str]) -> Series:
        names = [self.by_stem[stem] for stem in stems]
        places = places_of(stems, names, self.account)
        return Series(
            names, angles_of_files(stems, names, places, self.options.pattern, self.options.step, self.account)
        )

    def _pattern_tells_apart(self) -> bool:
        """Two numbers may vary in the names if the user has said that both are angles."""
        return (self.options.pattern or "").count("{angle}") > 1

    def _doubt(self, problem: str, one_series: list[str]) -> None:
        """Refuse files that may be several measurements. If the user has picked them, only warn."""
        if not self.options.files:
            raise InputError(f"{problem} {self._advice(one_series)}")
        self.account.warn("several_series", f"{problem} They were read as one. {self._advice(one_series)}")

    def _advice(self, stems: list[str]) -> str:
        pattern = pattern_for(stems, self.by_stem) + _suffix(self.by_stem[stems[0]])
        advice = f"Pick one with a pattern, such as {self.account.flag('files', pattern)}."
        if not self.options.placements:
            advice += f" If they are placements of the antennas, add {self.account.flag('placements', 'true')}."
        return advice


def _suffix(name: str) -> str:
    base = name.rpartition("/")[2]
    return base[base.rfind(".") :].lower() if "." in base else ""


def _of_one_kind(names: Sequence[str]) -> list[str]:
    """Keep one ending, since an analyser may save each sweep in several formats. Touchstone leaves the least doubt."""
    counts = Counter(map(_suffix, names))

    def rank(suffix: str) -> tuple[float, bool, bool]:
        weight = 1.5 if suffix in TOUCHSTONE_SUFFIXES else 1.0
        return weight * counts[suffix], suffix not in (".txt", ".cti", ".citi", ".cit"), suffix != ".s1p"

    best = max(counts, key=rank)
    return [name for name in names if _suffix(name) == best]
