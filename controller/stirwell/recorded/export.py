"""Writing a recording in another format. The file or folder appears whole or not at all."""

import math
import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from stirwell.api import FileFormat, InputError, Recording, Traces, Values
from stirwell.recorded.files import Progress, blamed_on, format_of, unwatched
from stirwell.registry import Registry


@dataclass(frozen=True)
class _Counted:
    """Traces that report how many values are read from them, which shows how far a writer has come."""

    traces: Traces
    count: Callable[[int], None]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.traces.shape

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        values = self.traces[index]
        self.count(values.size)
        return values


def check_destination(path: Path, registry: Registry, overwrite: bool) -> FileFormat:
    """Return the format that writes this path, or refuse it. Call this before the data are read, which takes long."""
    with blamed_on(path):
        format = format_of(path, [format for format in registry.formats if format.write], "writes")
    check_free(path, overwrite)
    return format


def check_free(path: Path, overwrite: bool) -> None:
    with blamed_on(path):
        if not path.absolute().parent.is_dir():
            raise InputError(f"there is no folder {path.parent}. Make it first.")
        taken = any(path.iterdir()) if path.is_dir() else path.exists() or path.is_symlink()
        if taken and not overwrite:
            raise InputError("it exists already. Choose another name, or add --force.")


def write_recording(
    recording: Recording, path: Path, registry: Registry, overwrite: bool, progress: Progress = unwatched
) -> None:
    write = check_destination(path, registry, overwrite).write
    assert write
    total = sum(math.prod(traces.shape) for traces in recording.traces.values())
    done = 0

    def count(values: int) -> None:
        nonlocal done
        done += values
        progress(min(done, total), total)

    recording = replace(recording, traces={name: _Counted(traces, count) for name, traces in recording.traces.items()})
    write_whole(path, overwrite, partial(write, recording))


def write_whole(path: Path, overwrite: bool, write: Callable[[Path], object]) -> None:
    """Have `write` make a draft beside the path, and move that into place once it is on the disk."""
    target = path.resolve() if path.is_dir() else path.absolute()
    with blamed_on(path):
        scratch = tempfile.TemporaryDirectory(dir=target.parent, prefix=".stirwell-")
    with scratch as folder:
        draft = Path(folder, "new" if target.is_dir() else f"new{target.suffix}")
        with blamed_on(path):
            write(draft)
            for file in draft.iterdir() if draft.is_dir() else [draft]:
                _sync(file)
        check_free(path, overwrite)  # somebody may have taken the name meanwhile
        with blamed_on(path):
            _put_in_place(draft, target)


def _sync(file: Path) -> None:
    with file.open("rb") as opened:
        os.fsync(opened.fileno())


def _put_in_place(draft: Path, target: Path) -> None:
    if not target.is_dir() or not any(target.iterdir()):
        draft.replace(target)
        return
    if not _kinds_in(target) <= _kinds_in(draft):
        raise InputError("it holds more than an earlier export, and not even --force removes that. Name a new folder.")
    earlier = target.replace(draft.with_name("earlier"))
    try:
        draft.replace(target)
    except BaseException:
        earlier.replace(target)
        raise


def _kinds_in(folder: Path) -> set[tuple[str, bool]]:
    """Return the names in a folder without their numbers, and for each whether it is a folder."""
    return {(re.sub(r"\d+", "#", path.name), path.is_dir()) for path in folder.iterdir()}
