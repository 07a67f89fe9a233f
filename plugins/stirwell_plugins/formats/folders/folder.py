"""A folder or a zip archive with one file for each position, in any other format."""

import contextlib
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, hookimpl
from stirwell_plugins.formats.folders.file_names import FolderOptions, choose_files
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, MOST_POSITIONS, check_archive, check_size
from stirwell_plugins.formats.on_disk import check_room, scratch_folder
from stirwell_plugins.formats.stack import Stack
from stirwell_plugins.formats.touchstone import network as touchstone

_DEEPEST = 3


def read(request: ReadRequest, options: FolderOptions) -> Recording:
    path = request.path
    if path.is_dir():
        return _stacked(request, options, _names_below(path), lambda name: contextlib.nullcontext(path / name))
    if not zipfile.is_zipfile(path):
        raise InputError("it is not a zip archive, or it was cut short. Copy it again.")
    with zipfile.ZipFile(path) as archive:
        check_archive(archive, path.stat().st_size)
        members = {info.filename.replace("\\", "/"): info for info in archive.infolist() if not info.is_dir()}
        if len(members) < sum(not info.is_dir() for info in archive.infolist()):
            raise InputError("it holds several files of the same name. Pack it again.")
        return _stacked(request, options, list(members), lambda name: _unpacked(archive, members[name], name))


def _names_below(folder: Path) -> list[str]:
    names: list[str] = []
    for parent, folders, files in os.walk(folder, onerror=_raise):
        below = Path(parent).relative_to(folder)
        folders[:] = [name for name in folders if not name.startswith(".") and len(below.parts) < _DEEPEST]
        names += [(below / name).as_posix() for name in files]
        if len(names) > 3 * MOST_POSITIONS:
            raise InputError(f"it holds far more files than the limit of {MOST_POSITIONS:,} positions. Give a part.")
    return names


def _raise(error: OSError) -> None:
    raise error


@contextlib.contextmanager
def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Iterator[Path]:
    """One file at a time, and under its bare name, wherever the archive says that it belongs."""
    check_size(member.file_size, member.compress_size, MOST_BYTES_IN_MEMORY)
    check_room(member.file_size)
    with tempfile.TemporaryDirectory(dir=scratch_folder(), prefix="stirwell-") as folder:
        try:
            with archive.open(member) as packed, (path := Path(folder, PurePosixPath(name).name)).open("wb") as file:
                shutil.copyfileobj(packed, file)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise InputError(f"it cannot be unpacked ({error}). Pack or copy the archive again.") from None
        yield path


def _stacked(
    request: ReadRequest,
    options: FolderOptions,
    names: list[str],
    on_disk: Callable[[str], AbstractContextManager[Path]],
) -> Recording:
    files = choose_files(names, request.suffixes - {".zip"}, options)
    stack = Stack(len(files.names))
    for done, name in enumerate(files.names):
        request.progress(done, len(files.names))
        try:
            with on_disk(name) as path:
                sweep = request.open(path)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if len(files.names) == 1:  # which may hold the whole measurement
            return replace(sweep, notes=(*files.notes, *sweep.notes))
        stack.add(name, sweep)
    recording = stack.recording()
    angles_deg = recording.angles_deg
    if options.step or options.pattern or angles_deg is None or np.all(angles_deg == angles_deg[0]):
        angles_deg = files.angles_deg
    return replace(recording, angles_deg=angles_deg, notes=(*files.notes, *recording.notes))


def write(recording: Recording, path: Path) -> None:
    suffix, digits = touchstone.suffix_for(recording), max(4, len(str(recording.positions)))
    files = ((f"position_{n:0{digits}}{suffix}", text) for n, text in enumerate(touchstone.texts(recording), 1))
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, text in files:
                archive.writestr(name, text)
    else:
        path.mkdir()
        for name, text in files:
            (path / name).write_text(text, "ascii")


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    summary = "a folder or zip archive with one file for each position"
    return [FileFormat("folder", summary, ("/", ".zip"), read, write, FolderOptions)]
