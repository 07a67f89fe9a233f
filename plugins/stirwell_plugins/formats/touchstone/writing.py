"""Writing Touchstone files, one for each position."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from stirwell.api import S_PARAMETERS, InputError, Recording, row_blocks
from stirwell_plugins.formats.about import PLACEMENT_KEY, comments

_TWO_PORT_ORDER = ("s11", "s21", "s12", "s22")


def write(recording: Recording, path: Path) -> None:
    if recording.positions > 1:
        raise InputError(
            f"a Touchstone file holds one position, and there are {recording.positions}. Name a folder instead."
        )
    suffix = suffix_for(recording)
    if path.suffix.lower() != suffix:
        raise InputError(f"these data make a {suffix} file. End the name in that.")
    path.write_text(next(texts(recording)), "ascii")


def suffix_for(recording: Recording) -> str:
    return ".s1p" if _parameters(recording) == ["s11"] else ".s2p"


def texts(recording: Recording) -> Iterator[str]:
    """Yield one file for each position. A parameter that was not measured is written as zero, as analysers do."""
    measured = _parameters(recording)
    order = ("s11",) if measured == ["s11"] else _TWO_PORT_ORDER
    row_format = "%r" + "".join(" %r %r" if name in measured else " 0 0" for name in order) + "\n"
    head, foot = _head_and_foot(recording, is_two_port=len(order) > 1)
    rows = [chain.from_iterable(row_blocks(recording.traces[name])) for name in measured]
    for position, sweeps in enumerate(zip(*rows, strict=True)):
        facts = {**recording.description, "measured": measured}
        if recording.angles_deg is not None:
            facts["angles_deg"] = recording.angles_deg[position].tolist()
        if recording.placement is not None:
            facts[PLACEMENT_KEY] = int(recording.placement[position])
        parts = [part for sweep in sweeps for part in (sweep.real, sweep.imag)]
        table = np.column_stack([recording.frequency_hz, *parts])
        body = (row_format * len(table)) % tuple(table.ravel().tolist())
        yield comments("!", facts) + head + body + foot


def _head_and_foot(recording: Recording, is_two_port: bool) -> tuple[str, str]:
    """Use version 2 only where the ports have different impedances, which version 1 cannot say."""
    first_ohm, second_ohm = recording.impedance_ohm
    option_line = f"# Hz S RI R {first_ohm:g}\n"
    if first_ohm == second_ohm or not is_two_port:
        return option_line, ""
    head = (
        f"[Version] 2.0\n{option_line}[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
        f"[Number of Frequencies] {len(recording.frequency_hz)}\n"
        f"[Reference] {first_ohm:g} {second_ohm:g}\n[Network Data]\n"
    )
    return head, "[End]\n"


def _parameters(recording: Recording) -> list[str]:
    names = [name for name in _TWO_PORT_ORDER if name in recording.traces]
    if not names or not all(map(recording.has_phase, names)):
        raise InputError("Touchstone needs S-parameters with phase, and these data have none. Export to .npz or .h5.")
    if others := recording.traces.keys() - set(S_PARAMETERS):
        raise InputError(f"Touchstone cannot hold {' or '.join(sorted(others))}. Export to .npz or .h5.")
    return names
