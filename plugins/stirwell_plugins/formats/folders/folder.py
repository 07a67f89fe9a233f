"""A folder or a zip archive with one file for each position, or for each placement, in any other format."""

import contextlib
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from stirwell.api import FileFormat, Floats, InputError, ReadRequest, Recording, hookimpl
from stirwell_plugins.formats.account import Account
from stirwell_plugins.formats.folders.file_names import FolderOptions, Series, choose_files
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, MOST_POSITIONS, check_archive, check_size
from stirwell_plugins.formats.on_disk import check_room, scratch_folder
from stirwell_plugins.formats.options import as_pattern
from stirwell_plugins.formats.reading import account_for_positions, stepped_angles_deg
from stirwell_plugins.formats.stack import Stack, joined
from stirwell_plugins.formats.touchstone import writing

_DEEPEST = 3

_OnDisk = Callable[[str], AbstractContextManager[Path]]
"""Takes a file's path below the folder, and gives a place where it can be opened."""


def read(request: ReadRequest, options: FolderOptions) -> Recording:
    path = request.path
    account = Account("folder")
    if path.is_dir():
        names = _names_below(path, account)
        return _read_files(request, options, account, names, lambda name: contextlib.nullcontext(path / name))
    if not zipfile.is_zipfile(path):
        raise InputError("it is not a zip archive, or it was cut short. Copy it again.")
    with zipfile.ZipFile(path) as archive:
        check_archive(archive, path.stat().st_size)
        files = [member for member in archive.infolist() if not member.is_dir()]
        members = {member.filename.replace("\\", "/"): member for member in files}
        if len(members) < len(files):
            raise InputError("it holds several files of the same name. Pack it again.")
        return _read_files(
            request, options, account, list(members), lambda name: _unpacked(archive, members[name], name)
        )


def _names_below(folder: Path, account: Account) -> list[str]:
    """List the files below a folder, and account for the folders that are not entered."""
    names: list[str] = []
    not_entered = []
    for parent, folders, files in os.walk(folder, onerror=_raise):
        parts = Path(parent).relative_to(folder).parts
        prefix = "".join(f"{part}/" for part in parts)
        account.pass_over("folder", [prefix + name for name in folders if name.startswith(".")])
        visible = [name for name in folders if not name.startswith(".")]
        folders[:] = [name for name in visible if len(parts) < _DEEPEST and not Path(parent, name).is_symlink()]
        not_entered += [prefix + name for name in visible if name not in folders]
        names += [prefix + name for name in files]
        if len(names) > 3 * MOST_POSITIONS:
            raise InputError(f"it holds far more files than the limit of {MOST_POSITIONS:,} positions. Give a part.")
    account.leave_out("folder", sorted(not_entered), f"are links or lie more than {_DEEPEST} folders deep")
    return names


def _raise(error: OSError) -> None:
    raise error


@contextlib.contextmanager
def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Iterator[Path]:
    """Unpack one file under its bare name, wherever the archive says that it belongs."""
    check_size(member.file_size, member.compress_size, MOST_BYTES_IN_MEMORY)
    check_room(member.file_size)
    with tempfile.TemporaryDirectory(dir=scratch_folder(), prefix="stirwell-") as folder:
        path = Path(folder, PurePosixPath(name).name)
        try:
            with archive.open(member) as packed, path.open("wb") as file:
                shutil.copyfileobj(packed, file)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise InputError(f"it cannot be unpacked ({error}). Pack or copy the archive again.") from None
        yield path


def _read_files(
    request: ReadRequest, options: FolderOptions, account: Account, names: list[str], on_disk: _OnDisk
) -> Recording:
    def skipping(name: str) -> str:
        return account.flag("skip", [*options.skip, as_pattern(name)])

    series = choose_files(names, request.suffixes - {".zip"}, options, account)
    files = [(name, number) for number, placement in enumerate(series, 1) for name in placement.names]
    stack = Stack(len(files), skipping)
    for done, (name, number) in enumerate(files):
        request.progress(done, len(files))
        try:
            with on_disk(name) as path:
                part = request.open(path)
        except InputError as error:
            advice = f" To go on without this file, add {skipping(name)}." if len(files) > 1 else ""
            raise InputError(f"{name}: {error}{advice}") from None
        if len(files) == 1:  # which may hold the whole measurement
            if options.step:
                part = replace(part, angles_deg=stepped_angles_deg(part, options.step))
            return replace(part, notes=(*account.notes, *part.notes))
        if part.positions > 1 and not options.placements:
            raise InputError(
                f"{name} holds {part.positions} positions by itself. Read it alone, with "
                f"{account.flag('files', as_pattern(name))}. If each file is a placement of the antennas, add "
                f"{account.flag('placements', 'true')}."
            )
        stack.add(name, part, number if options.placements else None)
    recording = stack.recording()
    recording = replace(recording, angles_deg=_angles_deg(recording, series, options))
    account_for_positions(recording, options, account)
    return replace(recording, notes=(*account.notes, *recording.notes))


def _angles_deg(recording: Recording, series: Sequence[Series], options: FolderOptions) -> Floats | None:
    """Prefer the angles that the options give, then those within the files, then those in the files' names."""
    if recording.positions > sum(len(placement.names) for placement in series):  # some files hold several positions
        return stepped_angles_deg(recording, options.step) if options.step else recording.angles_deg
    within = recording.angles_deg
    if not (options.step or options.pattern) and within is not None and np.any(within != within[0]):
        return within
    return joined([placement.angles_deg for placement in series])


def write(recording: Recording, path: Path) -> None:
    suffix = writing.suffix_for(recording)
    digits = max(4, len(str(recording.positions)))
    files = ((f"position_{n:0{digits}}{suffix}", text) for n, text in enumerate(writing.texts(recording), 1))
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
