"""A file with several named parts that each hold sweeps: a workbook's sheets, matrices, or a CITIfile's packages."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from stirwell.api import S_PARAMETERS, InputError, Recording
from stirwell_plugins.formats.account import ORIGIN, listed
from stirwell_plugins.formats.numbering import series_of
from stirwell_plugins.formats.options import MeasurementOptions, as_pattern, matches
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.series import (
    has_rival,
    named_angles_deg,
    pattern_for,
    split_into_placements,
    warn_of_second_number,
)
from stirwell_plugins.formats.stack import Stack, same_frequencies

Given = TypeVar("Given", bound=MeasurementOptions)


@dataclass(frozen=True)
class Parts(Generic[Given]):
    """How the parts of one file are picked and put together."""

    kind: str
    """What a part is called, such as `sheet`."""
    key: str
    """The option that picks parts."""
    patterns: Sequence[str]
    """Its value."""
    reading: Reading[Given]

    def wanted(self, names: Sequence[str]) -> list[str]:
        """Return the parts that the options pick, and account for the others."""
        wanted = [name for name in names if not self.patterns or matches(name, self.patterns)]
        wanted = [name for name in wanted if not matches(name, self.reading.options.skip)]
        if not wanted:
            example = self._picking(names[:1])
            raise InputError(f"the options pick none of its {self.kind}s ({listed(names)}). Try {example}.")
        self.reading.leave_out(self.kind, [name for name in names if name not in wanted], "were not asked for")
        return wanted

    def reading_of_one(self, count: int) -> Reading[Given]:
        """Begin to read one of `count` parts. The option `placements` groups the parts, unless there is only one."""
        options = self.reading.options
        if count > 1:
            options = options.model_copy(update={"placements": False})
        return Reading(self.reading.format, options)

    def skipping(self, name: str) -> str:
        return self.reading.flag("skip", [*self.reading.options.skip, as_pattern(name)])

    def together(self, parts: Mapping[str, Recording]) -> Recording:
        """Take the parts for the parameters of one measurement, for its positions, or for its placements."""
        names = list(parts)
        if len(names) == 1:
            recording = parts[names[0]]
        elif _are_parameters(list(parts.values())):
            recording = side_by_side(list(parts.values()))
        else:
            placements = self.reading.options.placements
            groups = split_into_placements(names, placements) if placements else [self._one_series(parts)]
            used = {name for group in groups for name in group}
            self.reading.leave_out(self.kind, [name for name in names if name not in used], "are not of the series")
            names = [name for name in names if name in used]
            recording = self._stacked(parts, groups)
        self.reading.chose(self.key, f"The sweeps are read from these {self.kind}s: {listed(names)}.")
        return self.reading.finish(recording)

    def _picking(self, names: Sequence[str], among: Collection[str] = ()) -> str:
        return self.reading.flag(self.key, pattern_for(names, among))

    def _one_series(self, parts: Mapping[str, Recording]) -> list[str]:
        series = [list(parts)] if self.patterns else series_of(parts)
        fullest = max(parts, key=lambda name: parts[name].positions)
        as_placements = f"If they are placements of the antennas, add {self.reading.flag('placements', 'true')}."
        problem = f"the {self.kind}s {listed(parts)} all hold data"
        summarises = fullest not in series[0] and parts[fullest].positions <= len(series[0])
        if parts[fullest].positions > 1 and not (summarises and all(parts[name].positions == 1 for name in series[0])):
            raise InputError(f"{problem}. Pick one, such as {self._picking([fullest])}. {as_placements}")
        if len(series[0]) == 1:
            every = self.reading.flag(self.key, "*")
            raise InputError(
                f"{problem}. Pick one, such as {self._picking([fullest])}. If each is a position, add {every}."
            )
        if has_rival(series):
            raise InputError(f"{problem}. Pick one series, such as {self._picking(series[0], parts)}. {as_placements}")
        warn_of_second_number(
            series[0], self.reading, lambda names: f"Pick one, such as {self._picking(names, parts)}. {as_placements}"
        )
        return series[0]

    def _stacked(self, parts: Mapping[str, Recording], groups: Sequence[Sequence[str]]) -> Recording:
        name_of = {f'{self.kind} "{name}"': name for group in groups for name in group}
        stack = Stack(len(name_of), lambda title: self.skipping(name_of[title]))
        for number, group in enumerate(groups, 1):
            angles_deg = named_angles_deg(group, self.reading)
            for index, name in enumerate(group):
                part = parts[name]
                if angles_deg is not None and part.positions == 1:
                    part = replace(part, angles_deg=angles_deg[index : index + 1])
                stack.add(f'{self.kind} "{name}"', part, number if self.reading.options.placements else None)
        return stack.recording()


def side_by_side(parts: Sequence[Recording]) -> Recording:
    """Join recordings of the same positions that hold one parameter each, or several."""
    traces = {name: values for part in parts for name, values in part.traces.items()}
    later_notes = [
        note for part in parts[1:] for note in part.notes if note[0] != ORIGIN and note not in parts[0].notes
    ]
    return replace(parts[0], traces=traces, notes=(*parts[0].notes, *dict.fromkeys(later_notes)))


def _are_parameters(parts: Sequence[Recording]) -> bool:
    """Tell whether each part holds other S-parameters of the same positions."""
    first = parts[0]
    parameters = [name for part in parts for name in part.traces]
    if len(set(parameters)) < len(parameters) or not set(parameters) <= set(S_PARAMETERS):
        return False
    return all(
        part.positions == first.positions
        and same_frequencies(part.frequency_hz, first.frequency_hz)
        and np.array_equal(np.asarray(part.angles_deg), np.asarray(first.angles_deg))
        for part in parts
    )
