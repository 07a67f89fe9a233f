"""Recorded data, in and out. Whatever a format reads is checked here, once."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stirwell.api import FileFormat, Floats, InputError, Recording, StirwellError, Traces, Values
from stirwell.api.errors import describe
from stirwell.api.units import format_hz
from stirwell.registry import Registry
from stirwell.store.reader import StoredRun, read_run
from stirwell.store.schema import SUFFIX

_SQLITE_MARK = b"SQLite format 3\0"
_LOWEST_HZ = 1e5  # no room is large enough to reverberate below this
_AMPLITUDE_RANGE = 1e30  # beyond it, the estimator's fourth powers overflow


@dataclass(frozen=True)
class Source:
    path: Path
    recording: Recording
    run: StoredRun | None = None

    @property
    def positions(self) -> int:
        return next(iter(self.recording.traces.values())).shape[0]


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Whatever goes wrong in here is the file's fault, and the message names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None
    except Exception as error:
        raise InputError(f"{path}: {describe(error)}") from None


def open_source(path: Path, registry: Registry) -> Source:
    with blamed_on(path):
        path.stat()
        if path.suffix.lower() == SUFFIX or _starts_with(path, _SQLITE_MARK):
            run = read_run(path)
            return Source(path, _checked(run.recording), run)
        read = _format_of(path, [format for format in registry.formats if format.read], "reads", SUFFIX).read
        assert read
        return Source(path, _checked(read(path)))


def write_recording(recording: Recording, path: Path, registry: Registry, overwrite: bool) -> None:
    """The file appears whole or not at all."""
    with blamed_on(path):
        write = _format_of(path, [format for format in registry.formats if format.write], "writes").write
        assert write
        if path.exists() and not overwrite:
            raise StirwellError("it exists already. Choose another name, or add --force.")
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".stirwell-") as folder:
            write(recording, draft := Path(folder) / path.name)
            draft.replace(path)


def has_phase(traces: Traces) -> bool:
    return np.iscomplexobj(traces[:1, :1])


def check_values(values: Values, position: int, frequency_hz: Floats, parameter: str) -> None:
    """One sweep, as the estimator takes it: complex amplitudes or powers."""
    largest = _AMPLITUDE_RANGE if np.iscomplexobj(values) else _AMPLITUDE_RANGE**2
    if (bad := np.flatnonzero(~(np.abs(values) < largest))).size:
        raise InputError(
            f"{parameter} is NaN or infinite at position {position}, {format_hz(frequency_hz[bad[0]])}. "
            "Remove that position or that frequency from the data."
        )


def _starts_with(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(mark)) == mark


def _format_of(path: Path, formats: list[FileFormat], verb: str, *also: str) -> FileFormat:
    for format in formats:
        if path.suffix.lower() in format.suffixes:
            return format
    suffixes = [*also, *(suffix for format in formats for suffix in format.suffixes)]
    raise InputError(f"its name does not end in one that Stirwell {verb}: {', '.join(suffixes)}.")


def _checked(recording: Recording) -> Recording:
    frequency_hz = _checked_frequencies(recording.frequency_hz)
    counts = {_checked_count(name, traces, len(frequency_hz)) for name, traces in recording.traces.items()}
    if len(counts) != 1:
        raise InputError(f"its arrays hold {' and '.join(map(str, sorted(counts)))} positions. They must agree.")
    (positions,) = counts
    angles_deg = recording.angles_deg
    if angles_deg is not None:
        if angles_deg.shape[:1] != (positions,) or angles_deg.ndim > 2 or not np.isfinite(angles_deg).all():
            raise InputError(f"angles_deg must hold {positions} rows of finite angles, one for each position.")
        angles_deg = angles_deg.real.astype(float).reshape(positions, -1)
    return Recording(frequency_hz, recording.traces, angles_deg)


def _checked_frequencies(values: Values) -> Floats:
    frequency_hz = np.atleast_1d(values.squeeze()).real.astype(float)
    if frequency_hz.ndim != 1 or not frequency_hz.size or not np.all((frequency_hz > 0) & (frequency_hz < np.inf)):
        raise InputError("frequency_hz must be one row of positive numbers, without NaN.")
    if (steps := np.flatnonzero(np.diff(frequency_hz) <= 0)).size:
        raise InputError(f"frequency_hz does not rise after {format_hz(frequency_hz[steps[0]])}. Sort the data by it.")
    if frequency_hz[-1] < _LOWEST_HZ:
        raise InputError(f"frequency_hz ends at {frequency_hz[-1]:g}, which cannot be in Hz. Convert it.")
    return frequency_hz


def _checked_count(name: str, traces: Traces, points: int) -> int:
    shape = traces.shape
    if len(shape) not in ((2, 3) if name == "field" else (2,)) or shape[1] != points or 0 in shape[1:]:
        remedy = "Transpose it." if len(shape) == 2 and shape[0] == points else "Give it one row for each position."
        raise InputError(f"{name} has the shape {shape}, and must be positions × {points} frequencies. {remedy}")
    if not shape[0]:
        raise InputError("it holds no sweep.")
    if has_phase(traces):
        if name == "power":
            raise InputError("power is complex. Name it s21 if it holds amplitudes.")
    elif any(np.any(traces[start : start + 64, :] < 0) for start in range(0, shape[0], 64)):
        raise InputError(f"{name} has negative values and no phase. If they are in dB, convert them to linear ones.")
    return shape[0]
