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
    """A writer's progress shows in how much it has read."""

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
    """For before the data are read, which may take minutes."""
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
    done, total = 0, sum(math.prod(traces.shape) for traces in recording.traces.values())

    def count(values: int) -> None:
        nonlocal done
        progress(min(done := done + values, total), total)

    recording = replace(recording, traces={name: _Counted(traces, count) for name, traces in recording.traces.items()})
    write_whole(path, overwrite, partial(write, recording))


def write_whole(path: Path, overwrite: bool, write: Callable[[Path], object]) -> None:
    target = path.resolve() if path.is_dir() else path.absolute()
    with blamed_on(path):
        scratch = tempfile.TemporaryDirectory(dir=target.parent, prefix=".stirwell-")
    with scratch as folder:
        with blamed_on(path):
            write(draft := Path(folder, "new" if target.is_dir() else f"new{target.suffix}"))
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

    def kinds(folder: Path) -> set[str]:
        return {re.sub(r"\d+", "#", path.name) + "/" * path.is_dir() for path in folder.iterdir()}

    if not kinds(target) <= kinds(draft):
        raise InputError("it holds more than an earlier export, and not even --force removes that. Name a new folder.")
    earlier = target.replace(draft.with_name("earlier"))
    try:
        draft.replace(target)
    except BaseException:
        earlier.replace(target)
        raise
