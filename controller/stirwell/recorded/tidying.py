"""Whatever a format reads is checked here, once, and put into the shape that the estimator expects."""

from dataclasses import replace
from itertools import chain

import numpy as np

from stirwell.api import Floats, InputError, Recording, Traces, Values, row_blocks
from stirwell.api.units import format_hz
from stirwell.recorded.selection import SomeColumns

_HIGHEST_HZ = 1e13
_UNMEASURED = 1.0001e-10  # −200 dB


def checked(recording: Recording) -> Recording:
    """Refuse a recording whose arrays do not fit each other, and sort its frequencies."""
    frequency_hz = _checked_frequencies(recording.frequency_hz)
    counts = {_checked_count(recording, name, len(frequency_hz)) for name in recording.traces}
    if len(counts) != 1:
        raise InputError(f"its arrays hold {' and '.join(map(str, sorted(counts)))} positions. They must agree.")
    (positions,) = counts
    angles_deg = recording.angles_deg
    if angles_deg is not None:
        if angles_deg.shape[:1] != (positions,) or angles_deg.ndim > 2 or not np.isfinite(angles_deg).all():
            raise InputError(f"angles_deg must hold {positions} rows of finite angles, one for each position.")
        angles_deg = angles_deg.real.astype(float).reshape(positions, -1)
    placement = _checked_placement(recording.placement, positions)
    return _rising(replace(recording, frequency_hz=frequency_hz, angles_deg=angles_deg, placement=placement))


def _checked_placement(placement: Values | None, positions: int) -> Values | None:
    """Return one integer for each position. MATLAB keeps them as a row or a column of floats."""
    if placement is None:
        return None
    numbers = np.atleast_1d(placement.squeeze())
    fits = numbers.shape == (positions,) and numbers.dtype.kind in "iuf"
    if fits and np.all(np.abs(numbers) < 2**53) and np.all(numbers == np.round(numbers)):
        return numbers.astype(np.int64)
    raise InputError(f"placement must hold {positions} whole numbers, one for each position. Correct or remove it.")


def with_notes(recording: Recording, *notes: tuple[str, str]) -> Recording:
    return replace(recording, notes=(*recording.notes, *notes))


def with_transmission_named(recording: Recording) -> Recording:
    """Warn where S12 has to stand in for S21."""
    if "s12" not in recording.traces or not recording.traces.keys().isdisjoint(("s21", "power")):
        return recording
    message = "it holds no S21, so S12 is the transmission. In a chamber without an amplifier the two are equal."
    return with_notes(recording, ("s12_used", message))


def without_unmeasured(recording: Recording) -> Recording:
    """Drop the parameters that an analyser with one path has filled with zeros, or with −200 dB."""
    unmeasured = [name for name, traces in recording.traces.items() if name.startswith("s") and _is_blank(traces)]
    if len(unmeasured) in (0, len(recording.traces)):
        return recording
    message = f"{' and '.join(unmeasured)}: nothing but zero or −200 dB, so not measured, and left out."
    traces = {name: traces for name, traces in recording.traces.items() if name not in unmeasured}
    return with_notes(replace(recording, traces=traces), ("not_measured", message))


def _is_blank(traces: Traces) -> bool:
    blocks = chain([traces[:1, :]], row_blocks(traces))  # the first sweep nearly always tells
    return all(np.all(np.abs(block) <= _UNMEASURED) for block in blocks)


def _checked_frequencies(values: Values) -> Floats:
    frequency_hz = np.atleast_1d(values.squeeze()).real.astype(float)
    if frequency_hz.ndim != 1 or not frequency_hz.any() or not frequency_hz.min() >= 0:
        raise InputError(
            "its frequencies must be one row of positive numbers. It may be a sweep over time or power: "
            "check that it is a frequency sweep."
        )
    if frequency_hz.max() > _HIGHEST_HZ:
        raise InputError(f"its frequencies would reach {frequency_hz.max():g} Hz. Correct the unit that it states.")
    return frequency_hz


def _rising(recording: Recording) -> Recording:
    """Sort the frequencies and keep each once. Segments of a sweep may share an end, overlap, or come in any order."""
    frequency_hz = recording.frequency_hz
    steps_hz = frequency_hz[1:] - frequency_hz[:-1]
    if frequency_hz[0] > 0 and (steps_hz > 0).all():
        return recording
    notes = list(recording.notes)
    rising_hz, columns, counts = np.unique(frequency_hz, return_index=True, return_counts=True)
    if (back := np.flatnonzero(steps_hz < 0)).size:
        message = f"the frequency steps back after {format_hz(frequency_hz[back[0]])}. The points were sorted."
        notes.append(("frequencies_sorted", message))
    if (repeated := rising_hz[counts > 1]).size:
        more = f" and {repeated.size - 1} more frequencies are" if repeated.size > 1 else " is"
        notes.append(("frequency_repeated", f"{format_hz(repeated[0])}{more} repeated. The first value was kept."))
    if len(rising_hz) == 1:
        notes.append(("not_a_frequency", "all its points have one frequency, so it may be a sweep over time or power."))
    if rising_hz[0] == 0:
        notes.append(("dc_point", "the point at 0 Hz was left out."))
        columns = columns[1:]
    traces = {name: SomeColumns(traces, columns) for name, traces in recording.traces.items()}
    return replace(recording, frequency_hz=frequency_hz[columns], traces=traces, notes=tuple(notes))


def _checked_count(recording: Recording, name: str, points: int) -> int:
    """Check one parameter's shape and values, and return its number of positions."""
    shape = recording.traces[name].shape
    most_axes = 3 if name == "field" else 2
    if not 2 <= len(shape) <= most_axes or shape[1] != points or 0 in shape[1:]:
        raise InputError(f"{name} has the shape {shape}, and must be positions × {points} frequencies.")
    if not shape[0]:
        raise InputError("it holds no sweep.")
    if recording.has_phase(name):
        if name == "power":
            raise InputError("power is complex. Name it s21 if it holds amplitudes.")
    elif any(np.any(block < 0) for block in row_blocks(recording.traces[name])):
        raise InputError(f"{name} has negative values and no phase. If they are in dB, convert them to linear ones.")
    return shape[0]
