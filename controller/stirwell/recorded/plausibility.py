"""Checking what was read against physics. A misread file gives figures that look sound, so it must not pass quietly."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from stirwell.api import S_PARAMETERS, Recording, Traces, Values
from stirwell.api.units import format_hz

_LOWEST_HZ = 1e5  # no room is large enough to reverberate below this
_FEWEST_POINTS = 4  # with fewer, rounded values may agree by chance
_SAMPLED_POINTS = 16
_SAMPLED_VALUES = 20_000
_REFLECTIONS = ("s11", "s22")
# The median magnitudes that no error of calibration explains.
_LARGEST_REFLECTION = 1.2
_LARGEST_TRANSMISSION = 2.0


def doubts(recording: Recording, origins: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield a code and a sentence for each thing that no chamber would give. `origins` may name the positions."""
    highest_hz = recording.frequency_hz[-1]
    if highest_hz < _LOWEST_HZ:
        message = (
            f"its frequencies end at {format_hz(highest_hz)}, far below those of any chamber. They may be the times "
            "or powers of another kind of sweep, or be in another unit than the file says."
        )
        yield "not_a_frequency", message
    for parameter, traces in recording.traces.items():
        if parameter in S_PARAMETERS:
            yield from _not_passive(parameter, traces)
    if len(recording.frequency_hz) >= _FEWEST_POINTS:
        parameter = next((name for name in ("s21", "s12") if name in recording.traces), next(iter(recording.traces)))
        yield from _not_measured_anew(parameter, recording.traces[parameter], origins)


def _not_passive(parameter: str, traces: Traces) -> Iterator[tuple[str, str]]:
    magnitudes = np.abs(traces[: max(1, _SAMPLED_VALUES // traces.shape[1]), :])
    is_reflection = parameter in _REFLECTIONS
    mostly_too_large = np.mean(magnitudes > (_LARGEST_REFLECTION if is_reflection else _LARGEST_TRANSMISSION)) > 0.5
    like_standing_wave_ratio = is_reflection and magnitudes.min() >= 1 and magnitudes.max() > 1.1
    if not (mostly_too_large or like_standing_wave_ratio):
        return
    cause = "Unless an amplifier was in the path, the values may be a loss in dB, or be in another form."
    if is_reflection:
        cause = "The values may be an impedance in ohms, a standing wave ratio or a return loss, or be in another form."
    message = f"{parameter} has a magnitude of about {np.nanmedian(magnitudes):.3g}, and nothing passive exceeds 1."
    yield "not_passive", f"{message} {cause} stirwell inspect shows the options that change the reading."


def _not_measured_anew(parameter: str, traces: Traces, origins: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Find sweeps that are constant, or exact copies. A few points of each tell which are worth reading whole."""

    def sweep(position: int) -> Values:
        return np.asarray(traces[position : position + 1, :][0])

    def named(position: int) -> str:
        return f"position {position + 1} ({origins[position]})" if origins else f"position {position + 1}"

    start = max(0, (traces.shape[1] - _SAMPLED_POINTS) // 2)
    samples = traces[:, start : start + _SAMPLED_POINTS]
    flat = np.flatnonzero((samples == samples[:, :1]).reshape(len(samples), -1).all(axis=1)).tolist()
    constant = [position for position in flat if np.all(sweep(position) == samples[position, 0])]
    copies = []
    alike = defaultdict(list)
    for position in sorted(set(range(len(samples))) - set(constant)):
        alike[samples[position].tobytes()].append(position)
    for positions in (positions for positions in alike.values() if len(positions) > 1):
        first_with: dict[int, int] = {}
        for position in positions:
            original = first_with.setdefault(hash(sweep(position).tobytes()), position)
            if original != position:
                copies.append((position, original))
    constant = [position for position in constant if samples[position].any()]  # zeros are the dead-sweep guard's
    if constant:
        message = f"{parameter} is the same at all frequencies at {named(constant[0])}.{_how_many(constant)}"
        yield "constant_sweep", f"{message} That is no sweep of a chamber: it may be an empty trace, or a setting."
    if copies:
        copy, original = min(copies)
        message = f"{parameter} at {named(copy)} is an exact copy of {named(original)}.{_how_many(copies)}"
        yield "copied_sweep", f"{message} A sweep may have been saved twice, or the analyser did not sweep again."


def _how_many(found: Sequence[object]) -> str:
    return f" There are {len(found)} such positions." if len(found) > 1 else ""
