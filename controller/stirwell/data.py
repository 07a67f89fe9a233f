"""Recorded data from Python: whatever `stirwell analyze` takes, as numpy arrays or as scikit-rf networks.

Keywords are the formats' options, such as `unit="GHz"` or `step=5`. What a reader left out, mended or guessed comes as
a `UserWarning`. Data that cannot be read raise `stirwell.api.InputError`, which is a `ValueError`.
"""

import functools
import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stirwell.api import S_PARAMETERS, InputError, Recording, Values
from stirwell.api.settings import keys_of, unknown_name
from stirwell.recorded.files import blamed_on, open_source
from stirwell.registry import installed_plugins

if TYPE_CHECKING:
    from skrf import Network

__all__ = ["read_arrays", "read_networks"]

_plugins = functools.cache(installed_plugins)


def read_arrays(path: str | PathLike[str], **options: Any) -> dict[str, Values]:
    """Return `frequency_hz` (M), each parameter that was measured (N × M), and what is known of the positions.

    That is `angles_deg` (N × axes) and `placement` (N integers).
    """
    recording = _open(Path(path), options)
    with blamed_on(Path(path)):
        arrays = {name: np.require(traces[:, :], requirements="W") for name, traces in recording.traces.items()}
    if recording.angles_deg is not None:
        arrays["angles_deg"] = recording.angles_deg
    if recording.placement is not None:
        arrays["placement"] = recording.placement
    return {"frequency_hz": recording.frequency_hz, **arrays}


def read_networks(path: str | PathLike[str], **options: Any) -> "list[Network]":
    """Return a network for each position, with its `angles_deg` in `params`. What was not measured is zero."""
    from skrf import Frequency, Network

    recording = _open(Path(path), options)
    traces = {name: traces for name, traces in recording.traces.items() if name in S_PARAMETERS}
    if not traces or not all(map(recording.has_phase, traces)):
        raise InputError(f"{path}: a network needs S-parameters with phase, and it has none. Use read_arrays.")
    ports = 1 if list(traces) == ["s11"] else 2
    scattering = np.zeros((recording.positions, len(recording.frequency_hz), ports, ports), complex)
    with blamed_on(Path(path)):
        for name, values in traces.items():
            scattering[..., int(name[1]) - 1, int(name[2]) - 1] = values[:, :]
    angles_deg = recording.angles_deg
    return [
        Network(
            frequency=Frequency.from_f(recording.frequency_hz, unit="Hz"),
            s=matrices,
            z0=np.tile(recording.impedance_ohm[:ports], (len(matrices), 1)),
            name=f"position {index + 1}",
            params={} if angles_deg is None else {"angles_deg": tuple(angles_deg[index].tolist())},
        )
        for index, matrices in enumerate(scattering)
    ]


def _open(path: Path, options: dict[str, Any]) -> Recording:
    """Read data, giving each keyword to every format that has an option of that name."""
    registry = _plugins()
    keys = {format.name: keys_of(format.options) for format in registry.formats}
    valid = {key for names in keys.values() for key in names}
    if unknown := [key for key in options if key not in valid]:
        raise InputError(unknown_name("option", unknown[0], valid))
    tables = {name: {key: options[key] for key in names if key in options} for name, names in keys.items()}
    if path.expanduser().is_dir() or path.suffix.lower() == ".zip":  # these two are then about its files' names
        for name, table in tables.items():
            if name != "folder":
                table.pop("placements", None)
                table.pop("skip", None)
    source = open_source(path.expanduser(), registry, tables)
    for notice in (*registry.warnings, *source.warnings):
        warnings.warn(notice.message, stacklevel=3)
    return source.recording
