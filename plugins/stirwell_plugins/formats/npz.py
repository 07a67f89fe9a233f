"""NumPy's `.npz`: one array for each name of a recording."""

import zipfile
from pathlib import Path

import numpy as np

from stirwell.api import PARAMETERS, FileFormat, InputError, Recording, Values, hookimpl

_VERSION = 1
_VERSION_KEY = "stirwell_version"


def read(path: Path) -> Recording:
    if not zipfile.is_zipfile(path):
        raise InputError("it is not an .npz archive, or it was cut short. Save it again with numpy.savez.")
    with np.load(path, allow_pickle=False) as archive:
        names = {name.lower(): name for name in archive.files}
        if "frequency_hz" not in names or not names.keys() & PARAMETERS:
            raise InputError(
                f"it holds {', '.join(archive.files) or 'nothing'}. "
                f"It needs frequency_hz and one of {', '.join(PARAMETERS)}."
            )
        wanted = names.keys() & {"frequency_hz", "angles_deg", _VERSION_KEY, *PARAMETERS}
        arrays = {name: _numbers(archive, names[name]) for name in sorted(wanted)}
    if np.any(arrays.pop(_VERSION_KEY, _VERSION) > _VERSION):
        raise InputError("it was written by a newer Stirwell. Upgrade to read it.")
    frequency_hz, angles_deg = arrays.pop("frequency_hz"), arrays.pop("angles_deg", None)
    return Recording(frequency_hz, arrays, angles_deg)


def _numbers(archive: np.lib.npyio.NpzFile, name: str) -> Values:
    try:
        array = archive[name]
    except ValueError as error:  # also how numpy refuses to unpickle
        raise InputError(f"{name} is not a plain array of numbers ({error}). Save it as one.") from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "iufc":
        raise InputError(f"{name} does not hold numbers. Save it as a float or complex array.")
    return array


def write(recording: Recording, path: Path) -> None:
    whole = (slice(None), slice(None))
    arrays = {_VERSION_KEY: np.array(_VERSION), "frequency_hz": recording.frequency_hz, **recording.curves}
    if recording.angles_deg is not None:
        arrays["angles_deg"] = recording.angles_deg
    with zipfile.ZipFile(path, "w") as archive:
        for name in (*arrays, *recording.traces):  # one parameter in memory at a time
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, arrays[name] if name in arrays else recording.traces[name][whole], allow_pickle=False)


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("npz", "NumPy arrays", (".npz",), read, write)]
