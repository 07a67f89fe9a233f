"""Putting the parts of a measurement together: single sweeps, or whole placements of the antennas."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stirwell.api import Floats, InputError, Recording, Values, row_blocks
from stirwell_plugins.formats.account import GUESSED, LEFT_OUT, ORIGIN, Note, listed, origins
from stirwell_plugins.formats.limits import check_shape, check_size
from stirwell_plugins.formats.on_disk import ArrayOnDisk, check_room

_DIGITS = re.compile(r"\d+")
_TOLD_OF_THE_WHOLE = (ORIGIN, ".step", ".placements", "placements_unclear")
"""The endings of the codes of notes that a part's reader cannot know, since it sees no other part."""


def same_frequencies(one_hz: Floats, other_hz: Floats) -> bool:
    """Tell whether two sweeps have the same frequencies, give or take the rounding of text."""
    if one_hz.shape != other_hz.shape:
        return False
    if np.array_equal(one_hz, other_hz):
        return True
    steps_hz = np.diff(np.unique(one_hz))
    tolerance_hz = max(1.0, 1e-3 * steps_hz.min()) if steps_hz.size else 1.0
    return bool(np.abs(one_hz - other_hz).max() <= tolerance_hz)


class Stack:
    """Parts that follow each other. Each goes to disk as it comes."""

    def __init__(self, parts: int, skipping: Callable[[str], str]) -> None:
        """`skipping` spells the option that leaves out the part with a given name."""
        self._parts = parts
        self._skipping = skipping
        self._names: list[str] = []
        self._first: Recording | None = None
        self._kinds: dict[str, bool] = {}
        self._traces: dict[str, ArrayOnDisk] = {}
        self._origins: list[str] = []
        self._angles_deg: list[Floats | None] = []
        self._placements: list[Values | None] = []
        self._names_by_note: dict[Note, list[str]] = defaultdict(list)

    def add(self, name: str, part: Recording, placement: int | None = None) -> None:
        check_shape(len(self._origins) + part.positions, len(part.frequency_hz))
        if self._first is None:
            self._begin(part)
        else:
            self._check_alike(name, part, self._first)
        for parameter, traces in part.traces.items():
            for block in [traces] if isinstance(traces, np.ndarray) else row_blocks(traces):
                self._traces[parameter].append_rows(block)
        self._names.append(name)
        self._origins += _origins_in(name, part)
        self._angles_deg.append(part.angles_deg)
        self._placements.append(part.placement if placement is None else np.full(part.positions, placement))
        for note in part.notes:
            if not note[0].endswith(_TOLD_OF_THE_WHOLE):
                self._names_by_note[note].append(name)

    def recording(self) -> Recording:
        assert self._first
        return replace(
            self._first,
            traces=self._traces,
            angles_deg=joined(self._angles_deg),
            placement=joined(self._placements),
            notes=(*self._notes(), *origins(self._origins)),
        )

    def _begin(self, first: Recording) -> None:
        self._first = first
        self._kinds = _kinds(first)
        dtypes = {parameter: np.dtype(complex if has_phase else float) for parameter, has_phase in self._kinds.items()}
        part_bytes = sum(dtypes[name].itemsize * int(np.prod(traces.shape)) for name, traces in first.traces.items())
        check_shape(self._parts, len(first.frequency_hz))
        check_size(self._parts * part_bytes, self._parts * part_bytes)
        check_room(self._parts * part_bytes)
        for parameter, traces in first.traces.items():
            self._traces[parameter] = ArrayOnDisk.scratch((0, *traces.shape[1:]), dtypes[parameter])

    def _check_alike(self, name: str, part: Recording, first: Recording) -> None:
        first_name = self._names[0]
        # Until two parts have agreed, either may be the odd one.
        suspects = [name, first_name] if len(self._names) == 1 else [name]
        if not same_frequencies(part.frequency_hz, first.frequency_hz):
            sweeps = sorted([(name, part.frequency_hz), (first_name, first.frequency_hz)], key=lambda s: len(s[1]))
            (short_name, short_hz), (long_name, long_hz) = sweeps
            if same_frequencies(short_hz, long_hz[: len(short_hz)]):
                problem = f"{short_name} ends after {len(short_hz)} frequencies, and {long_name} has {len(long_hz)}"
                odd = short_name if short_name in suspects else name
                raise self._odd_one(f"{problem}. If it was cut short, copy it again", [odd])
            problem = f"{name} has other frequencies ({_sweep(part)}) than {first_name} ({_sweep(first)})"
            raise self._odd_one(problem, suspects)
        same_shapes = all(t.shape[1:] == self._traces[p].shape[1:] for p, t in part.traces.items() if p in self._traces)
        if _kinds(part) != self._kinds or part.impedance_ohm != first.impedance_ohm or not same_shapes:
            raise self._odd_one(f"{name} holds {_contents(part)}, and {first_name} {_contents(first)}", suspects)
        guesses, first_guesses = _guesses(part), _guesses(first)
        if unshared := sorted(guesses.keys() ^ first_guesses.keys()):
            message = (guesses | first_guesses)[unshared[0]]
            raise InputError(f"{name} and {first_name} do not read alike. In only one of them, {message}")

    def _odd_one(self, problem: str, suspects: Sequence[str]) -> InputError:
        return InputError(f"{problem}. To leave the odd one out, add {' or '.join(map(self._skipping, suspects))}.")

    def _notes(self) -> list[Note]:
        """Give each note once, with the names of the parts that it is about unless it is about all."""
        first_with: dict[Note, str] = {}
        echoes: Counter[Note] = Counter()
        kept = []
        for (code, message), names in self._names_by_note.items():
            gist = code, _DIGITS.sub("", message)  # a heading that a note quotes may hold the position's number
            if code == LEFT_OUT or first_with.setdefault(gist, names[0]) == names[0]:
                about = "" if len(names) == self._parts else f"{listed(names, 3)}: "
                kept.append((gist, about + message))
            else:
                echoes[gist] += len(names)
        return [
            (gist[0], f"{message} The like holds for {echoes[gist]} more." if echoes[gist] else message)
            for gist, message in kept
        ]


def _origins_in(name: str, part: Recording) -> list[str]:
    if part.positions == 1:
        return [name]
    inner = [text for code, text in part.notes if code == ORIGIN]
    return [f"{name}, {text}" for text in inner or [f"position {n + 1}" for n in range(part.positions)]]


def joined(arrays: Sequence[Values | None]) -> Values | None:
    """Join the parts' angles or placements, if every part has them."""
    known = [array for array in arrays if array is not None]
    if len(known) < len(arrays) or len({array.shape[1:] for array in known}) > 1:
        return None
    return np.concatenate(known)


def _guesses(part: Recording) -> dict[str, str]:
    """Return a part's guesses, by their text without digits: a heading that one quotes may hold a position's number."""
    return {_DIGITS.sub("", message): message for code, message in part.notes if code == GUESSED}


def _sweep(part: Recording) -> str:
    frequency_mhz = part.frequency_hz / 1e6
    text = f"{len(frequency_mhz)} from {frequency_mhz[0]:.10g} to {frequency_mhz[-1]:.10g} MHz"
    steps_mhz = np.diff(frequency_mhz)
    if len(steps_mhz) > 1 and np.ptp(steps_mhz) >= 0.01 * steps_mhz.mean():
        text += ", uneven"
    return text


def _kinds(part: Recording) -> dict[str, bool]:
    return {parameter: part.has_phase(parameter) for parameter in part.traces}


def _contents(part: Recording) -> str:
    names = [name if has_phase else f"{name} without phase" for name, has_phase in sorted(_kinds(part).items())]
    impedances = " and ".join(f"{ohm:g}" for ohm in dict.fromkeys(part.impedance_ohm))
    return f"{', '.join(names)} at {impedances} Ω"
