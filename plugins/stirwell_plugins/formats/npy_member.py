"""One array of an .npz archive, read piece by piece, since it may be larger than the computer's memory."""

import math
import os
import struct
import tempfile
import weakref
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from stirwell.api import InputError, Values

_CHUNK_BYTES = 1 << 22


class ArrayOnDisk:
    """Not a memory map: the pages that one has touched count as the process's memory."""

    def __init__(
        self, file: IO[bytes], offset: int, shape: tuple[int, ...], fortran: bool, dtype: np.dtype[Any]
    ) -> None:
        self.shape = shape
        self._descriptor, self._offset, self._fortran, self._dtype = file.fileno(), offset, fortran, dtype
        weakref.finalize(self, file.close)

    def whole(self) -> Values:
        return self._run(0, math.prod(self.shape)).reshape(self.shape, order="F" if self._fortran else "C")

    def __getitem__(self, index: tuple[slice, slice], /) -> Values:
        if self._fortran and len(self.shape) > 2:
            return self.whole()[index]
        shape, (rows, columns) = (self.shape[::-1], index[::-1]) if self._fortran else (self.shape, index)
        (start, stop, step), depth = columns.indices(shape[1]), math.prod(shape[2:])
        wanted = range(shape[0])[rows]
        values = np.empty((len(wanted), stop - start, *shape[2:]), self._dtype)
        for target, row in zip(values, wanted, strict=True):
            target[:] = self._run((row * shape[1] + start) * depth, target.size).reshape(target.shape)
        return values[:, ::step].T if self._fortran else values[:, ::step]

    def _run(self, first: int, count: int) -> Values:
        size = self._dtype.itemsize
        return np.frombuffer(os.pread(self._descriptor, count * size, self._offset + first * size), self._dtype)


def open_member(path: Path, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> ArrayOnDisk:
    name = info.filename.removesuffix(".npy")
    with archive.open(info) as member:
        read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(member)
        if dtype.kind not in "iufc":  # objects would have to be unpickled
            raise InputError(f"{name} is not a plain array of numbers. Save it as a float or complex array.")
        header_bytes = member.tell()
        if info.file_size - header_bytes != math.prod(shape) * dtype.itemsize:
            raise InputError(f"{name} is cut short. Save it again.")
        if info.compress_type == zipfile.ZIP_STORED:
            array = ArrayOnDisk(file := path.open("rb"), _data_offset(file, info) + header_bytes, shape, fortran, dtype)
            while member.read(_CHUNK_BYTES):  # reading to the end checks the checksum
                pass
        else:
            array = ArrayOnDisk(unpacked := tempfile.TemporaryFile(buffering=0), 0, shape, fortran, dtype)  # noqa: SIM115
            while chunk := member.read(_CHUNK_BYTES):
                unpacked.write(chunk)
    return array


def _data_offset(file: IO[bytes], info: zipfile.ZipInfo) -> int:
    """A member's 30-byte header ends with the lengths of the name and the extra field that follow it."""
    file.seek(info.header_offset + 26)
    return int(info.header_offset + 30 + sum(struct.unpack("<HH", file.read(4))))
