"""Opening recorded data, in whichever format."""

import contextlib
import errno
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stirwell.api import DeviceError, FileFormat, Floats, InputError, ReadRequest, Recording, Values
from stirwell.api.errors import describe
from stirwell.api.units import format_hz
from stirwell.recorded.tidying import checked, without_unmeasured
from stirwell.registry import Registry
from stirwell.store.reader import StoredRun, read_run
from stirwell.store.schema import SUFFIX
from stirwell_protocol import Notice

FOLDER = "/"
Progress = Callable[[int, int], None]
"""Takes how much is done, and of how much."""

_SQLITE_MARK = b"SQLite format 3\0"
_AMPLITUDE_RANGE = 1e30  # beyond it, the estimator's fourth powers overflow
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


@dataclass(frozen=True)
class Source:
    path: Path
    recording: Recording
    run: StoredRun | None = None

    @property
    def positions(self) -> int:
        return self.recording.positions

    @property
    def warnings(self) -> list[Notice]:
        """What the reader left out, mended or guessed."""
        texts = ((code, f"{self.path.name or self.path}: {message}") for code, message in self.recording.notes)
        return [Notice(code=code, message=text.encode(errors="replace").decode()) for code, text in texts]


def unwatched(done: int, total: int) -> None:
    """The progress that nobody is shown."""


@contextlib.contextmanager
def blamed_on(path: Path | None) -> Iterator[None]:
    """Whatever goes wrong in here is the file's fault, or its disk's, and the message names it."""
    name = f"{path}: " if path else ""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FAULTS:
            raise DeviceError(f"{name}{error.strerror}. Check the disk and its free space.") from None
        raise InputError(f"{name}{error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{name}it does not fit into memory. Save it as one file for each position.") from None
    except Exception as error:
        raise (DeviceError if isinstance(error, DeviceError) else InputError)(name + describe(error)) from None


def open_source(
    path: Path,
    registry: Registry,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    progress: Progress = unwatched,
) -> Source:
    """`options` are those of a request: each format takes the table under its name."""
    given = {format.name: table for format in registry.formats if (table := (options or {}).get(format.name))}
    settings = {
        format.name: format.options.parse(given.get(format.name, {}), format.name) for format in registry.formats
    }
    readers = [format for format in registry.formats if format.read]
    suffixes = frozenset(suffix for format in readers for suffix in format.suffixes) - {FOLDER}
    used = set()

    def read(file: Path, progress: Progress) -> Recording:
        format = format_of(file, readers, "reads", SUFFIX)
        assert format.read
        used.add(format.name)
        return checked(format.read(ReadRequest(file, progress, read_part, suffixes), settings[format.name]))

    def read_part(file: Path) -> Recording:
        with blamed_on(None):
            if not file.is_file():
                raise InputError("it is not a plain file. Move it away.")
            return read(file, unwatched)

    with blamed_on(path):
        path.stat()
        if path.is_file() and (path.suffix.lower() == SUFFIX or _starts_with(path, _SQLITE_MARK)):
            run = read_run(path)
            description = asdict(run.header) | {"outcome": (run.result or {}).get("outcome")}
            recording = replace(checked(run.recording), description=description)
        else:
            run, recording = None, without_unmeasured(read(path, progress))
    if given and used.isdisjoint(given):
        kinds = " and ".join(sorted(used)) or "a run file"
        message = f"it was read as {kinds}, so the options for {' and '.join(given)} did nothing."
        recording = replace(recording, notes=(*recording.notes, ("options_unused", message)))
    return Source(path, recording, run)


def format_of(path: Path, formats: list[FileFormat], verb: str, *also: str) -> FileFormat:
    suffix = path.suffix.lower()
    if path.is_dir() or not (suffix[1:2].isalpha() or path.exists()):  # run_2.4GHz has no extension
        suffix = FOLDER
    for format in formats:
        if suffix in format.suffixes:
            return format
    usual = [next((suffix for suffix in format.suffixes if suffix != FOLDER), FOLDER) for format in formats]
    raise InputError(
        f"its name does not end in one that Stirwell {verb}, such as {', '.join([*also, *usual])}. "
        "Name such a file, or a folder without an extension."
    )


def check_values(values: Values, position: int, frequency_hz: Floats, parameter: str) -> None:
    """One sweep, as the estimator takes it: complex amplitudes or powers."""
    largest = _AMPLITUDE_RANGE if np.iscomplexobj(values) else _AMPLITUDE_RANGE**2
    if (bad := np.flatnonzero(~(np.abs(values) < largest))).size:
        raise InputError(
            f"{parameter} is NaN or infinite at position {position}, {format_hz(frequency_hz[bad[0]])}. "
            "Remove that position or that frequency from the data."
        )


def _starts_with(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(mark)) == mark
