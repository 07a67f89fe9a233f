"""HDF5, and MATLAB's version 7.3, which is HDF5 with its axes reversed. No link to another file is followed."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, Values, hookimpl, row_blocks
from stirwell_plugins.formats.about import DESCRIPTION_KEY, VERSION_KEY, described, description_text, small_arrays
from stirwell_plugins.formats.arrays.named import ArrayOptions, recording_of
from stirwell_plugins.formats.arrays.views import Array, Stacked
from stirwell_plugins.formats.limits import check_size
from stirwell_plugins.formats.on_disk import ArrayOnDisk
from stirwell_plugins.formats.reading import Reading, listed

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}


@dataclass(frozen=True)
class _Dataset:
    dataset: Any
    reversed: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.shape[:: -1 if self.reversed else 1])

    def __getitem__(self, index: tuple[slice, ...], /) -> Values:
        values = np.asarray(self.dataset[index[::-1]].T if self.reversed else self.dataset[index])
        return values[names[0]] + 1j * values[names[1]] if (names := values.dtype.names) else values


def read(request: ReadRequest, options: ArrayOptions) -> Recording:
    return read_file(request, Reading("hdf5", options))


def read_file(request: ReadRequest, reading: Reading[ArrayOptions]) -> Recording:
    import h5py

    with request.path.open("rb") as stream:  # through a stream, the library cannot open any other file
        matlab = stream.read(6) == b"MATLAB"
        try:
            file = h5py.File(stream)
        except OSError:
            raise InputError("it is not an HDF5 file, or it was cut short. Copy it again.") from None
        with file:
            arrays, elsewhere = _arrays(file, matlab, request.path.stat().st_size)
            try:
                recording = recording_of(arrays, request.path.stem, reading)
            except InputError:
                if not elsewhere:
                    raise
                raise InputError(f"it keeps {listed(elsewhere)} in other files. Copy the values into it.") from None
            if elsewhere:
                note = "links_skipped", f"it keeps {listed(elsewhere)} in other files, which were not opened."
                recording = replace(recording, notes=(*recording.notes, note))
            traces = {name: ArrayOnDisk.copy_of(traces, request.progress) for name, traces in recording.traces.items()}
            return described(replace(recording, traces=traces), file.attrs.get(DESCRIPTION_KEY))


def _arrays(file: Any, matlab: bool, file_bytes: int) -> tuple[dict[str, Array], list[str]]:
    """Datasets and attributes of numbers by their paths, and the names of what lies in other files."""
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    elsewhere = [name for name, link in links.items() if isinstance(link, h5py.ExternalLink)]
    items = {name: file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}
    datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset) and item.shape is not None}
    elsewhere += [name for name, item in datasets.items() if item.external or item.is_virtual]
    datasets = {name: item for name, item in datasets.items() if name not in elsewhere}
    sizes = [max(math.prod(d.shape), math.prod(d.chunks or ())) * d.dtype.itemsize for d in datasets.values()]
    check_size(sum(sizes), file_bytes)
    numbers = {item.name: _Dataset(item, matlab) for item in datasets.values() if _holds_numbers(item)}
    arrays: dict[str, Array] = {}
    for name, item in datasets.items():
        if name.startswith("#"):  # where MATLAB keeps the contents of cells and of arrays of structures
            continue
        if item.name in numbers:
            arrays[name] = numbers[item.name]
        elif matlab and h5py.check_ref_dtype(item.dtype):
            cells = [numbers.get(file[reference].name) if reference else None for reference in np.ravel(item[()])]
            if len({cell and cell.shape for cell in cells}) == 1 and cells[0]:
                arrays[name] = Stacked([cell for cell in cells if cell])
    for name, item in () if matlab else {"": file, **items}.items():
        for key in item.attrs:
            if item.attrs.get_id(key).dtype.kind in "iuf" and item.attrs.get_id(key).shape is not None:
                arrays.setdefault(f"{name}/{key}".lstrip("/"), np.asarray(item.attrs[key]))
    return arrays, elsewhere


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
            dataset, start = file.create_dataset(name, traces.shape, traces[:1, :1].dtype), 0
            for block in row_blocks(traces):
                dataset[start : start + len(block)] = block
                start += len(block)


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("hdf5", "HDF5 datasets", (".h5", ".hdf5", ".hdf", ".he5"), read, write, ArrayOptions)]
