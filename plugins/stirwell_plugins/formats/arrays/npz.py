"""NumPy's `.npz`. Its arrays stay on disk, and nothing in it is ever unpickled."""

import math
import struct
import zipfile
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from stirwell.api import PARAMETERS, FileFormat, InputError, ReadRequest, Recording, Values, hookimpl, row_blocks
from stirwell_plugins.formats.about import DESCRIPTION_KEY, described, description_text, small_arrays
from stirwell_plugins.formats.arrays.named import recording_of
from stirwell_plugins.formats.arrays.options import ArrayOptions
from stirwell_plugins.formats.arrays.views import whole
from stirwell_plugins.formats.limits import check_archive
from stirwell_plugins.formats.on_disk import ArrayOnDisk
from stirwell_plugins.formats.reading import Reading

_CHUNK_BYTES = 1 << 22
_FEW_VALUES = 1 << 16  # such an array keeps no file open: there may be one for each position


@dataclass
class _Member:
    """One array. A large one is checked and, if need be, unpacked when it is first read."""

    request: ReadRequest
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo
    header_bytes: int
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    @property
    def is_large(self) -> bool:
        return math.prod(self.shape) > _FEW_VALUES

    def __getitem__(self, index: tuple[slice, ...], /) -> Values:
        if self.info.file_size - self.header_bytes != math.prod(self.shape) * self.dtype.itemsize:
            raise InputError(f"{self.info.filename} is cut short. Save it again.")
        if self.is_large:
            return self._array[index]
        values = np.frombuffer(self.archive.read(self.info), self.dtype, offset=self.header_bytes)
        return values.reshape(self.shape, order="F" if self.fortran else "C")[index]

    @cached_property
    def _array(self) -> ArrayOnDisk:
        stored = self.info.compress_type == zipfile.ZIP_STORED
        if stored:
            file = self.request.path.open("rb")
            offset = _data_offset(file, self.info) + self.header_bytes
            array = ArrayOnDisk(file, offset, self.shape, self.dtype, self.fortran)
        else:
            array = ArrayOnDisk.scratch(self.shape, self.dtype, self.fortran)
        with self.archive.open(self.info) as member:
            member.read(self.header_bytes)
            while chunk := member.read(_CHUNK_BYTES):  # reading to the end checks the checksum
                self.request.progress(member.tell(), self.info.file_size)
                if not stored:
                    array.fill(chunk)
        return array


def _data_offset(file: IO[bytes], info: zipfile.ZipInfo) -> int:
    """Find where a member's bytes start. Its 30-byte header ends with the lengths of the two fields that follow."""
    file.seek(info.header_offset + 26)
    return int(info.header_offset + 30 + sum(struct.unpack("<HH", file.read(4))))


def read(request: ReadRequest, options: ArrayOptions) -> Recording:
    if not zipfile.is_zipfile(request.path):
        raise InputError("it is not an .npz archive, or it was cut short. Save it again with numpy.savez.")
    try:
        with zipfile.ZipFile(request.path) as archive:
            check_archive(archive, request.path.stat().st_size)
            return _recording(_members(request, archive), request, options)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"it is damaged ({error}). Copy it again.") from None


def _members(request: ReadRequest, archive: zipfile.ZipFile) -> dict[str, _Member]:
    members = {}
    for info in (info for info in archive.infolist() if info.filename.endswith(".npy")):
        with archive.open(info) as file:
            header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            layout = header(file)
            members[info.filename.removesuffix(".npy")] = _Member(request, archive, info, file.tell(), *layout)
    return members


def _recording(members: dict[str, _Member], request: ReadRequest, options: ArrayOptions) -> Recording:
    numbers = {name: member for name, member in members.items() if member.dtype.kind in "iufc"}
    others = [name for name in members if name not in numbers]
    for name in others:
        if name.lower() in (*PARAMETERS, "frequency_hz") or not numbers:
            raise InputError(f"{name} is not a plain array of numbers. Save it as a float or complex array.")
    recording = recording_of(numbers, others, request.path.stem, Reading("npz", options))
    large = {name.lower() for name, member in numbers.items() if member.is_large}
    # Large arrays under our names stay readable where they are. All others need the archive, which closes.
    in_place = not (options.data or options.ports) and large >= recording.traces.keys()
    if not in_place:
        traces = {name: ArrayOnDisk.copy_of(traces, request.progress) for name, traces in recording.traces.items()}
        recording = replace(recording, traces=traces)
    text = members.get(DESCRIPTION_KEY)
    if text and text.dtype.kind == "U" and not text.shape:
        return described(recording, str(whole(text)))
    return recording


def write(recording: Recording, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in {**small_arrays(recording), DESCRIPTION_KEY: np.array(description_text(recording))}.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
        for name, traces in recording.traces.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                dtype = traces[:1, :1].dtype
                npy.write_array_header_1_0(member, {"descr": dtype.str, "fortran_order": False, "shape": traces.shape})
                for block in row_blocks(traces):
                    member.write(block.astype(dtype, copy=False).tobytes())


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("npz", "NumPy arrays", (".npz",), read, write, ArrayOptions)]
