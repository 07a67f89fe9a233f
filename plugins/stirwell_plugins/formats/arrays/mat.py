"""MATLAB's `.mat`: all versions are read, and version 5 is written, which Octave and scipy read too."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, Traces, hookimpl
from stirwell_plugins.formats.about import DESCRIPTION_KEY, described, description_text, small_arrays
from stirwell_plugins.formats.arrays import hdf5
from stirwell_plugins.formats.arrays.named import recording_of
from stirwell_plugins.formats.arrays.options import ArrayOptions
from stirwell_plugins.formats.arrays.views import Array
from stirwell_plugins.formats.limits import check_size, size_text
from stirwell_plugins.formats.reading import Reading

_VALUES_AT_ONCE = 2_000_000

# From MathWorks' "MAT-File Format", level 5: the types of elements, and an array's class and flag.
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_DOUBLE = 9
_MATRIX = 14
_COMPRESSED = 15
_DOUBLE_CLASS = 6
_COMPLEX_FLAG = 0x800

_HEADER_BYTES = 128
_LARGEST_ARRAY_BYTES = 2**31 - 256
_MOST_BYTES = 8 * 10**9  # scipy loads the file whole
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_HDF5_MARK = b"\x89HDF"


def read(request: ReadRequest, options: ArrayOptions) -> Recording:
    from scipy.io import loadmat

    reading = Reading("mat", options)
    with request.path.open("rb") as file:
        head = file.read(516)
        if _HDF5_MARK in (head[:4], head[512:]):
            return hdf5.read_file(request, reading)
        if byte_order := _BYTE_ORDERS.get(head[126:128]):
            check_size(_unpacked_bytes(file, byte_order), file.tell(), _MOST_BYTES)
        try:
            with warnings.catch_warnings(action="ignore"):  # about objects, which hold no plain arrays
                variables = loadmat(request.path, appendmat=False, simplify_cells=True)
        except MemoryError:
            raise
        except Exception as error:  # scipy has a dozen kinds for a damaged file
            raise InputError(f"it is not a MATLAB file, or it is damaged ({error}). Save it again.") from None
    items = dict(_items({name: value for name, value in variables.items() if not name.startswith("__")}, ""))
    arrays = {name: array for name, array in items.items() if array is not None}
    others = [name for name in items if name not in arrays]
    return described(recording_of(arrays, others, request.path.stem, reading), variables.get(DESCRIPTION_KEY))


def _unpacked_bytes(file: IO[bytes], byte_order: str) -> int:
    """Add up the sizes that the variables declare. A compressed one does so in its first eight bytes."""
    total = 0
    start = _HEADER_BYTES
    while file.seek(start) and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{byte_order}II", tag)
        start += 8 + size
        if start > file.seek(0, 2):
            raise InputError("it was cut short. Copy it again.")
        if kind == _COMPRESSED:
            file.seek(start - size)
            try:
                size = struct.unpack(f"{byte_order}II", zlib.decompressobj().decompress(file.read(1024), 8))[1]
            except (zlib.error, struct.error):
                raise InputError("it is damaged. Copy it again.") from None
        total += size
    return total


def _items(value: Any, path: str) -> Iterator[tuple[str, Array | None]]:
    """Yield each array by its path, with None for what holds no numbers. Cells and arrays of structures get numbers."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _items(item, f"{path}/{name}".lstrip("/"))
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1):
        for number, item in enumerate(value, 1):
            yield from _items(item, f"{path}({number})")
    elif (array := np.asarray(value)).dtype.kind in "iufc":
        yield path, array if array.ndim > 1 else array.reshape(-1, 1)  # scipy has squeezed it
    else:
        yield path, None


def write(recording: Recording, path: Path) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, {**small_arrays(recording), DESCRIPTION_KEY: description_text(recording)})
        for name, traces in recording.traces.items():
            _append(file, name, traces)


def _append(file: IO[bytes], name: str, traces: Traces) -> None:
    """Write one array piece by piece, which scipy cannot. It goes by columns: all real parts, then all imaginary."""
    is_complex = np.iscomplexobj(traces[:1, :1])
    parts = (np.real, np.imag) if is_complex else (np.real,)
    flags = _DOUBLE_CLASS | _COMPLEX_FLAG if is_complex else _DOUBLE_CLASS
    positions, points = traces.shape[:2]
    part_bytes = 8 * math.prod(traces.shape)
    if len(parts) * part_bytes > _LARGEST_ARRAY_BYTES:
        raise InputError(f"{name} takes {size_text(len(parts) * part_bytes)}, too much for a .mat file. Export to .h5.")
    head = (
        _element(_UINT32, struct.pack("=II", flags, 0))
        + _element(_INT32, np.array(traces.shape, np.int32).tobytes())
        + _element(_INT8, name.encode())
    )
    file.write(struct.pack("=II", _MATRIX, len(head) + len(parts) * (8 + part_bytes)) + head)
    starts = [file.tell() + index * (8 + part_bytes) for index in range(len(parts))]
    for start in starts:
        file.seek(start)
        file.write(struct.pack("=II", _DOUBLE, part_bytes))
    step = max(1, _VALUES_AT_ONCE // math.prod((positions, *traces.shape[2:])))
    for column in range(0, points, step):
        for layer, values in enumerate(np.atleast_3d(traces[:, column : column + step]).T):
            for start, part in zip(starts, parts, strict=True):
                file.seek(start + 8 + 8 * positions * (layer * points + column))
                file.write(part(values).astype(float).tobytes())
    file.seek(0, 2)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("mat", "MATLAB arrays, version 7.3 too", (".mat",), read, write, ArrayOptions)]
