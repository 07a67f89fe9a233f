"""Putting single sweeps together into one measurement."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from stirwell.api import Floats, InputError, Recording
from stirwell_plugins.formats.limits import check_shape, check_size
from stirwell_plugins.formats.on_disk import ArrayOnDisk, check_room
from stirwell_plugins.formats.reading import GUESSED, listed


def same_frequencies(one_hz: Floats, other_hz: Floats) -> bool:
    """Give or take the rounding of text."""
    if one_hz.shape != other_hz.shape or np.array_equal(one_hz, other_hz):
        return one_hz.shape == other_hz.shape
    steps_hz = np.diff(np.unique(one_hz))
    return bool(np.abs(one_hz - other_hz).max() <= max(1.0, 1e-3 * steps_hz.min() if steps_hz.size else 0))


class Stack:
    """Each sweep goes to disk as it comes."""

    def __init__(self, positions: int) -> None:
        self._positions = positions
        self._first: tuple[str, Recording] | None = None
        self._traces: dict[str, ArrayOnDisk] = {}
        self._angles_deg: list[Floats | None] = []
        self._placements: list[int] = []
        self._notes: dict[tuple[str, str], list[str]] = defaultdict(list)

    def add(self, name: str, sweep: Recording) -> None:
        if (count := sweep.positions) > 1:
            raise InputError(f"{name} holds {count} positions by itself. Give it alone, or move it away.")
        rows = {parameter: _widened(traces[:, :]) for parameter, traces in sweep.traces.items()}
        if self._first is None:
            self._first = name, sweep
            check_shape(self._positions, len(sweep.frequency_hz))
            check_size(size := self._positions * sum(row.nbytes for row in rows.values()), size)
            check_room(size)
            for parameter, row in rows.items():
                self._traces[parameter] = ArrayOnDisk.scratch((self._positions, *row.shape[1:]), row.dtype)
        _check_alike(name, sweep, *self._first)
        for parameter, row in rows.items():
            self._traces[parameter].append(row.tobytes())
        self._angles_deg.append(sweep.angles_deg)
        if sweep.placement is not None:
            self._placements.append(int(sweep.placement[0]))
        for note in sweep.notes:
            self._notes[note].append(name)

    def recording(self) -> Recording:
        assert self._first
        known = [angles for angles in self._angles_deg if angles is not None]
        complete = len(known) == self._positions and len({angles.shape for angles in known}) == 1
        notes = [
            (code, message if len(names) == self._positions else f"{listed(names, 3)}: {message}")
            for (code, message), names in self._notes.items()
        ]
        angles_deg = np.concatenate(known) if complete else None
        placement = np.array(self._placements) if len(self._placements) == self._positions else None
        first = self._first[1]
        return replace(first, traces=self._traces, angles_deg=angles_deg, placement=placement, notes=tuple(notes))


def _widened(values: Floats) -> Floats:
    return values.astype(np.result_type(values, float), copy=False)


def _check_alike(name: str, sweep: Recording, first_name: str, first: Recording) -> None:
    """Either of the two may be the odd one, so the message names both."""
    if not same_frequencies(sweep.frequency_hz, first.frequency_hz):
        (short_name, short_hz), (long_name, long_hz) = sorted(
            [(name, sweep.frequency_hz), (first_name, first.frequency_hz)], key=lambda pair: len(pair[1])
        )
        if same_frequencies(short_hz, long_hz[: len(short_hz)]):
            raise InputError(
                f"{short_name} ends after {len(short_hz)} frequencies, and {long_name} has {len(long_hz)}. "
                "It was cut short: copy it again, or move it away."
            )
        raise InputError(
            f"{name} has other frequencies ({_grid(sweep)}) than {first_name} ({_grid(first)}). Move the odd one away."
        )
    if _kinds(sweep) != _kinds(first) or sweep.impedance_ohm != first.impedance_ohm:
        raise InputError(
            f"{name} holds {_contents(sweep)}, and {first_name} {_contents(first)}. Move the odd one away."
        )
    guesses, first_guesses = _guesses(sweep), _guesses(first)
    for key in sorted(guesses.keys() ^ first_guesses.keys()):
        message = (guesses | first_guesses)[key]
        raise InputError(f"{name} and {first_name} do not read alike. In only one of them, {message}")


def _guesses(sweep: Recording) -> dict[str, str]:
    """A heading that a guess quotes may hold the position's number."""
    return {re.sub(r"\d", "", message): message for code, message in sweep.notes if code == GUESSED}


def _grid(sweep: Recording) -> str:
    frequency_mhz = sweep.frequency_hz / 1e6
    even = len(frequency_mhz) < 3 or np.ptp(steps := np.diff(frequency_mhz)) < 0.01 * steps.mean()
    return f"{len(frequency_mhz)} from {frequency_mhz[0]:.10g} to {frequency_mhz[-1]:.10g} MHz{', uneven' * (not even)}"


def _kinds(sweep: Recording) -> dict[str, str]:
    return {name: traces[:1, :1].dtype.kind for name, traces in sweep.traces.items()}


def _contents(sweep: Recording) -> str:
    names = [name if kind == "c" else f"{name} without phase" for name, kind in sorted(_kinds(sweep).items())]
    return f"{', '.join(names)} at {' and '.join(f'{ohm:g}' for ohm in dict.fromkeys(sweep.impedance_ohm))} Ω"
