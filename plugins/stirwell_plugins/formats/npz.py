"""NumPy's `.npz`: one array for each name of a recording."""

import zipfile
from pathlib import Path

import numpy as np

from stirwell.api import PARAMETERS, FileFormat, InputError, Recording, hookimpl
from stirwell_plugins.formats.npy_member import open_member

_VERSION = 1
_VERSION_KEY = "stirwell_version"


def read(path: Path) -> Recording:
    if not zipfile.is_zipfile(path):
        raise InputError("it is not an .npz archive, or it was cut short. Save it again with numpy.savez.")
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        names = {name.lower(): name for name in members}
        if "frequency_hz" not in names or not names.keys() & PARAMETERS:
            raise InputError(
                f"it holds {', '.join(members) or 'nothing'}. It needs frequency_hz and one of {', '.join(PARAMETERS)}."
            )
        wanted = names.keys() & {"frequency_hz", "angles_deg", _VERSION_KEY, *PARAMETERS}
        arrays = {name: open_member(path, archive, members[names[name]]) for name in sorted(wanted)}
    small = {name: arrays.pop(name).whole() for name in wanted - set(PARAMETERS)}
    if np.any(small.get(_VERSION_KEY, _VERSION) > _VERSION):
        raise InputError("it was written by a newer Stirwell. Upgrade to read it.")
    return Recording(small["frequency_hz"], arrays, small.get("angles_deg"))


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
