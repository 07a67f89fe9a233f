"""HDF5, and MATLAB's version 7.3, which is HDF5 with its axes reversed. No link to another file is followed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, Values, hookimpl, row_blocks
from stirwell_plugins.formats.about import DESCRIPTION_KEY, VERSION_KEY, described, description_text, small_arrays
from stirwell_plugins.formats.account import listed
from stirwell_plugins.formats.arrays.named import recording_of
from stirwell_plugins.formats.arrays.options import ArrayOptions, ArrayReading
from stirwell_plugins.formats.arrays.views import Array, Stacked
from stirwell_plugins.formats.limits import check_size
from stirwell_plugins.formats.on_disk import ArrayOnDisk
from stirwell_plugins.formats.reading import Reading

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}


@dataclass(frozen=True)
class _Dataset:
    dataset: Any
    reversed: bool

    @property
    def shape(self) -> tuple[int, ...]:
        shape = tuple(self.dataset.shape)
        return shape[::-1] if self.reversed else shape

    def __getitem__(self, index: tuple[slice, ...], /) -> Values:
        values = np.asarray(self.dataset[index[::-1]].T if self.reversed else self.dataset[index])
        if values.dtype.names:
            real, imaginary = values.dtype.names
            return np.asarray(values[real] + 1j * values[imaginary])
        return values


@dataclass(frozen=True)
class _Contents:
    arrays: dict[str, Array]
    """The datasets and attributes of numbers, by their paths."""
    others: list[str]
    """The datasets that hold something else."""
    elsewhere: list[str]
    """The names of what lies in other files."""


def read(request: ReadRequest, options: ArrayOptions) -> Recording:
    return read_file(request, Reading("hdf5", options))


def read_file(request: ReadRequest, reading: ArrayReading) -> Recording:
    import h5py

    with request.path.open("rb") as stream:  # through a stream, the library cannot open any other file
        is_matlab = stream.read(6) == b"MATLAB"
        try:
            file = h5py.File(stream)
        except OSError:
            raise InputError("it is not an HDF5 file, or it was cut short. Copy it again.") from None
        with file:
            contents = _contents(file, is_matlab, request.path.stat().st_size)
            reading.leave_out("link", contents.elsewhere, "lead to other files")
            try:
                recording = recording_of(contents.arrays, contents.others, request.path.stem, reading)
            except InputError as error:
                if not contents.elsewhere:
                    raise
                linked = listed(contents.elsewhere)
                raise InputError(
                    f"it keeps {linked} in other files, which are not opened. Without that, {error}"
                ) from None
            traces = {name: ArrayOnDisk.copy_of(traces, request.progress) for name, traces in recording.traces.items()}
            return described(replace(recording, traces=traces), file.attrs.get(DESCRIPTION_KEY))


def _contents(file: Any, is_matlab: bool, file_bytes: int) -> _Contents:
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    elsewhere = [name for name, link in links.items() if isinstance(link, h5py.ExternalLink)]
    items = {name: file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}
    datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset) and item.shape is not None}
    elsewhere += [name for name, item in datasets.items() if item.external or item.is_virtual]
    datasets = {name: item for name, item in datasets.items() if name not in elsewhere}
    check_size(sum(map(_unpacked_bytes, datasets.values())), file_bytes)
    numbers = {item.name: _Dataset(item, is_matlab) for item in datasets.values() if _holds_numbers(item)}
    contents = _Contents({}, [], elsewhere)
    for name, item in datasets.items():
        if name.startswith("#"):  # where MATLAB keeps the contents of cells and of arrays of structures
            continue
        array: Array | None = numbers.get(item.name)
        if is_matlab and h5py.check_ref_dtype(item.dtype):
            array = _cells(file, item, numbers)
        if array is None:
            contents.others.append(name)
        else:
            contents.arrays[name] = array
    if not is_matlab:
        for name, values in _attributes({"": file, **items}):
            contents.arrays.setdefault(name, values)
    return contents


def _unpacked_bytes(dataset: Any) -> int:
    """A chunk is unpacked whole, even if it is larger than its dataset."""
    return int(max(math.prod(dataset.shape), math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)


def _cells(file: Any, references: Any, numbers: Mapping[str, _Dataset]) -> Stacked | None:
    """Stack the items of a MATLAB cell array, if they are all arrays of numbers with one shape."""
    names = [file[reference].name if reference else "" for reference in np.ravel(references[()])]
    cells = [numbers[name] for name in names if name in numbers]
    if len(cells) == len(names) and len({cell.shape for cell in cells}) == 1:
        return Stacked(cells)
    return None


def _attributes(items: Mapping[str, Any]) -> Iterator[tuple[str, Values]]:
    for name, item in items.items():
        for key in item.attrs:
            attribute = item.attrs.get_id(key)
            if attribute.dtype.kind in "iuf" and attribute.shape is not None:
                yield f"{name}/{key}".lstrip("/"), np.asarray(item.attrs[key])


def _holds_numbers(dataset: Any) -> bool:
    if dataset.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical") or "MATLAB_empty" in dataset.attrs:
        return False
    fields = tuple(name.lower() for name in dataset.dtype.names or ())
    return dataset.dtype.kind in "iufc" or fields in _COMPLEX_FIELDS


def write(recording: Recording, path: Path) -> None:
    import h5py

    with path.open("w+b") as stream, h5py.File(stream, "w") as file:  # a stream reports a full disk plainly
        arrays = small_arrays(recording)
        file.attrs.update({VERSION_KEY: arrays.pop(VERSION_KEY), DESCRIPTION_KEY: description_text(recording)})
        file.update(arrays)
        for name, traces in recording.traces.items():
            dataset = file.create_dataset(name, traces.shape, traces[:1, :1].dtype)
            start = 0
            for block in row_blocks(traces):
                dataset[start : start + len(block)] = block
                start += len(block)


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("hdf5", "HDF5 datasets", (".h5", ".hdf5", ".hdf", ".he5"), read, write, ArrayOptions)]
