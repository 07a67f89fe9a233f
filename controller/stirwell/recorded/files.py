"""Opening recorded data, in whichever format."""

import codecs
import contextlib
import errno
import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stirwell.api import DeviceError, FileFormat, Floats, InputError, ReadRequest, Recording, Values
from stirwell.api.errors import describe
from stirwell.api.settings import keys_of
from stirwell.api.units import format_hz
from stirwell.recorded.plausibility import doubts
from stirwell.recorded.tidying import checked, with_notes, with_transmission_named, without_unmeasured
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
# A reader's notes with these codes are no warnings. Nor are those whose code is one of its options.
_ORIGIN = "origin"
_LEFT_OUT = "left_out"


@dataclass(frozen=True)
class Choice:
    """Something that a reader decided, and the option that would change it."""

    option: str
    message: str


@dataclass(frozen=True)
class Source:
    """Data that have been opened, with the account of how they were read."""

    path: Path
    recording: Recording
    run: StoredRun | None = None
    formats: tuple[str, ...] = ()
    choices: tuple[Choice, ...] = ()
    origins: tuple[str, ...] = ()
    """The file, sheet, column or line of each position, if the reader tells them."""
    left_out: tuple[str, ...] = ()
    """Every file, sheet, column and array that was not used."""

    @property
    def positions(self) -> int:
        return self.recording.positions

    @property
    def warnings(self) -> list[Notice]:
        """What the reader left out, mended or guessed, and what is doubtful in the result."""
        name = self.path.name or self.path
        return [Notice(code=code, message=_encodable(f"{name}: {message}")) for code, message in self.recording.notes]


def unwatched(done: int, total: int) -> None:
    """Ignore progress."""


@contextlib.contextmanager
def blamed_on(path: Path | None) -> Iterator[None]:
    """Turn any failure into an error that names the file, and that tells bad input from a failing disk."""
    name = f"{path}: " if path else ""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FAULTS:
            raise DeviceError(f"{name}{error.strerror}. Check the disk and its free space.") from None
        raise InputError(f"{name}{error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{name}it does not fit into memory. Save it as one file for each position.") from None
    except DeviceError as error:
        raise DeviceError(f"{name}{error}") from None
    except Exception as error:
        raise InputError(name + describe(error)) from None


def open_source(
    path: Path,
    registry: Registry,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    progress: Progress = unwatched,
) -> Source:
    """Read and check data. `options` are those of a request: each format takes the table under its name."""
    readers = _Readers(registry, options or {})
    with blamed_on(path):
        path.stat()
        if path.is_file() and (path.suffix.lower() == SUFFIX or _starts_with(path, _SQLITE_MARK)):
            source = _open_run(path)
        else:
            source = _with_account(path, readers.read(path, progress), readers)
    if readers.given and readers.used.keys().isdisjoint(readers.given):
        kinds = " and ".join(sorted(readers.used)) or "a run file"
        message = f"it was read as {kinds}, so the options for {' and '.join(readers.given)} did nothing."
        source = replace(source, recording=with_notes(source.recording, ("options_unused", message)))
    return source


def _open_run(path: Path) -> Source:
    run = read_run(path)
    description = asdict(run.header) | {"outcome": (run.result or {}).get("outcome")}
    return Source(path, replace(checked(run.recording), description=description), run)


class _Readers:
    """The formats that can read, with the user's options for each."""

    def __init__(self, registry: Registry, options: Mapping[str, Mapping[str, Any]]) -> None:
        self.given = [format.name for format in registry.formats if options.get(format.name)]
        self.used: dict[str, FileFormat] = {}
        self._settings = {
            format.name: format.options.parse(options.get(format.name) or {}, format.name)
            for format in registry.formats
        }
        self._formats = [format for format in registry.formats if format.read]
        usual = {suffix: format for format in reversed(self._formats) for suffix in format.suffixes}
        # A format with the option `endings` also takes the files that the user sends to it.
        given = {
            f".{ending.lower().lstrip('.')}".rstrip("."): format
            for format in self._formats
            for ending in getattr(self._settings[format.name], "endings", ())
        }
        self._by_suffix = usual | given
        self._suffixes = frozenset(self._by_suffix) - {FOLDER}

    def read(self, path: Path, progress: Progress) -> Recording:
        if path.is_file():
            return self._read_as(self._format_of_file(path), path, progress)
        return self._read_as(format_of(path, self._formats, "reads", SUFFIX), path, progress)

    def _read_as(self, format: FileFormat, path: Path, progress: Progress) -> Recording:
        assert format.read
        self.used[format.name] = format
        request = ReadRequest(path, progress, self._read_part, self._suffixes)
        return checked(format.read(request, self._settings[format.name]))

    def _read_part(self, path: Path) -> Recording:
        with blamed_on(None):
            if not path.is_file():
                raise InputError("it is not a plain file. Move it away.")
            return self._read_as(self._format_of_file(path), path, unwatched)

    def _format_of_file(self, path: Path) -> FileFormat:
        suffix = path.suffix.lower()
        if suffix in self._by_suffix:
            return self._by_suffix[suffix]
        try:
            return format_of(path, self._formats, "reads", SUFFIX)
        except InputError as error:
            if not _is_text(path):
                raise
            option = shlex.quote(f"csv.endings={suffix}")
            raise InputError(f"{error} To read it as a table in text, add -o {option}.") from None


def _with_account(path: Path, recording: Recording, readers: _Readers) -> Source:
    """Separate the readers' warnings from the rest of their account, and add what physics has to say."""
    options = {f"{name}.{key}" for name, format in readers.used.items() for key in keys_of(format.options)}
    warnings = []
    choices = []
    origins = []
    left_out = []
    for code, text in recording.notes:
        text = _encodable(text)
        if code == _ORIGIN:
            origins.append(text)
        elif code == _LEFT_OUT:
            left_out.append(text)
        elif code in options:
            choices.append(Choice(code, text))
        else:
            warnings.append((code, text))
    if len(origins) != recording.positions:
        origins = []
    recording = with_transmission_named(without_unmeasured(replace(recording, notes=tuple(warnings))))
    return Source(
        path,
        with_notes(recording, *doubts(recording, origins)),
        formats=tuple(readers.used),
        choices=tuple(dict.fromkeys(choices)),
        origins=tuple(origins),
        left_out=tuple(dict.fromkeys(left_out)),
    )


def _encodable(text: str) -> str:
    """Replace what a file's name in an unknown code page has left in a text."""
    return text.encode(errors="replace").decode()


def format_of(path: Path, formats: list[FileFormat], verb: str, *also: str) -> FileFormat:
    """Pick a format by the path's ending. `verb` and the endings in `also` go into the refusal."""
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
    """Refuse a sweep, of complex amplitudes or of powers, that the estimator cannot take."""
    largest = _AMPLITUDE_RANGE if np.iscomplexobj(values) else _AMPLITUDE_RANGE**2
    if (bad := np.flatnonzero(~(np.abs(values) < largest))).size:
        raise InputError(
            f"{parameter} is NaN or infinite at position {position}, {format_hz(frequency_hz[bad[0]])}. "
            "Remove that position or that frequency from the data."
        )


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096)
    return b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _starts_with(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(mark)) == mark
