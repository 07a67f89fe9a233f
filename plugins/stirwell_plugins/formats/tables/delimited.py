"""Tables in text: the CSV exports of analysers, whole measurements, and the results at each frequency."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, hookimpl
from stirwell_plugins.formats.about import PLACEMENT_KEY, comments, facts_in
from stirwell_plugins.formats.lines import text_of
from stirwell_plugins.formats.options import TableOptions
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.tables.layouts import read_table
from stirwell_plugins.formats.touchstone.syntax import is_touchstone

_CITIFILE = re.compile(r"^\s*CITIFILE A\.", re.MULTILINE)


def read(request: ReadRequest, options: TableOptions) -> Recording:
    text = text_of(request.path)
    if _CITIFILE.search(text, 0, 10_000):
        raise InputError(f"it is a CITIfile. End its name in .cti, or add -o citi.endings={request.path.suffix}.")
    reading = Reading("csv", options)
    facts = {} if is_touchstone(text) else facts_in(text.split("\n", 100)[:100])
    if not facts:
        return read_table(text, request.path.stem, reading, request.progress)
    reading.warn("results_only", "it holds the mean power of a measurement. The sweeps are in the other formats.")
    description = {key: value for key, value in facts.items() if key not in ("angles_deg", PLACEMENT_KEY)}
    return replace(read_table(text, request.path.stem, reading, request.progress), description=description)


def write(recording: Recording, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError("Stirwell writes tables only as CSV. End the name in .csv.")
    facts = dict(recording.description)
    # With blanks between them, the angles stay in one cell, and so do the placements.
    if recording.angles_deg is not None:
        facts["angles_deg"] = [" ".join(map(repr, axis)) for axis in recording.angles_deg.T.tolist()]
    if recording.placement is not None:
        facts[PLACEMENT_KEY] = " ".join(map(str, recording.placement.tolist()))
    columns = {"frequency_hz": recording.frequency_hz, **recording.curves}
    with path.open("w", encoding="ascii") as file:
        file.write(comments("#", facts) + ",".join(columns) + "\n")
        for row in np.column_stack(list(columns.values())).tolist():
            file.write(",".join(repr(value) if np.isfinite(value) else "" for value in row) + "\n")


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    suffixes = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc")
    return [FileFormat("csv", "a table in text: one sweep, or many", suffixes, read, write, TableOptions)]
