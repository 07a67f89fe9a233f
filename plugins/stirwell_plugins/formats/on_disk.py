"""Arrays that stay on disk and are read piece by piece, since they may be larger than the computer's memory."""

import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from typing import IO, Any, Self

import numpy as np

from stirwell.api import DeviceError, InputError, Traces, Values, row_blocks
from stirwell_plugins.formats.limits import size_text


def scratch_folder() -> str:
    """Return the folder for scratch files. It is not /tmp, which on a Raspberry Pi may be memory."""
    if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK):
        return "/var/tmp"
    return tempfile.gettempdir()


def check_room(size_bytes: int) -> None:
    folder = scratch_folder()
    free_bytes = shutil.disk_usage(folder).free
    if size_bytes > free_bytes:
        raise DeviceError(
            f"reading it takes {size_text(size_bytes)} of scratch space, and {folder} has {size_text(free_bytes)}. "
            "Set TMPDIR to a folder on a larger disk."
        )


class ArrayOnDisk:
    """An array in a file. It is no memory map, since the pages that one has touched count as the process's memory."""

    def __init__(
        self, file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], fortran: bool = False
    ) -> None:
        self.shape = shape
        self.dtype = dtype
        self._file = file
        self._offset = offset
        self._fortran = fortran
        weakref.finalize(self, file.close)

    @classmethod
    def scratch(cls, shape: tuple[int, ...], dtype: np.dtype[Any], fortran: bool = False) -> Self:
        """Make an array that is yet to be filled. Its file has no name, so that not even a crash leaves it behind."""
        check_room(math.prod(shape) * dtype.itemsize)
        return cls(tempfile.TemporaryFile(dir=scratch_folder()), 0, shape, dtype, fortran)

    @classmethod
    def copy_of(cls, traces: Traces, progress: Callable[[int, int], None]) -> Self:
        dtype = traces[:1, :1].dtype
        check_room(math.prod(traces.shape) * dtype.itemsize)
        copy = cls.scratch((0, *traces.shape[1:]), dtype)
        for block in row_blocks(traces):
            copy.append_rows(block)
            progress(copy.shape[0], traces.shape[0])
        return copy

    def fill(self, content: bytes | memoryview) -> None:
        """Write the next bytes of an array whose shape is known."""
        self._file.write(content)

    def append_rows(self, rows: Values) -> None:
        """Make the array longer by these rows."""
        self.fill(np.ascontiguousarray(rows, self.dtype).reshape(-1).view(np.uint8).data)
        self.shape = (self.shape[0] + len(rows), *self.shape[1:])

    def __getitem__(self, index: tuple[slice, ...], /) -> Values:
        self._file.flush()
        if len(self.shape) < 2:
            return self._run(0, math.prod(self.shape)).reshape(self.shape)[index]
        shape = self.shape
        index = (*index, *[slice(None)] * (len(shape) - len(index)))
        if self._fortran:
            shape = shape[::-1]
            index = index[::-1]
        start, stop, step = index[1].indices(shape[1])
        depth = math.prod(shape[2:])
        values = np.empty([len(range(size)[part]) for size, part in zip(shape, index, strict=True)], self.dtype)
        rows = range(shape[0])[index[0]]
        if values.shape[1:] == shape[1:] and rows.step == 1:  # whole rows, which follow each other in the file
            self._read_into(values, rows.start * shape[1] * depth)
        else:
            for target, row in zip(values, rows, strict=True):
                run = self._run((row * shape[1] + start) * depth, (stop - start) * depth)
                target[:] = run.reshape(stop - start, *shape[2:])[::step, *index[2:]]
        return values.T if self._fortran else values

    def _read_into(self, values: Values, first: int) -> None:
        """Fill an array with values that follow each other in the file. One read gives 2 GB at most."""
        unfilled = values.reshape(-1).view(np.uint8).data
        offset = self._offset + first * self.dtype.itemsize
        while unfilled:
            count = os.preadv(self._file.fileno(), [unfilled], offset)
            if not count:
                raise InputError("it became shorter while it was being read. Try again.")
            unfilled = unfilled[count:]
            offset += count

    def _run(self, first: int, count: int) -> Values:
        """Read values that follow each other in the file."""
        size = self.dtype.itemsize
        return np.frombuffer(os.pread(self._file.fileno(), count * size, self._offset + first * size), self.dtype)
