"""Tables in text: the CSV exports of analysers, whole measurements, and the results at each frequency."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, hookimpl, read_text
from stirwell_plugins.formats.about import PLACEMENT_KEY, comments, facts_in
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, check_size
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.tables.layouts import TableOptions, read_table
from stirwell_plugins.formats.touchstone import network as touchstone

_OPTION_LINE = re.compile(r"^\s*#\s*[kmg]?hz\s+[syz]\s+(ri|ma|db)\b", re.IGNORECASE | re.MULTILINE)


def read(request: ReadRequest, options: TableOptions) -> Recording:
    check_size(size := request.path.stat().st_size, size, MOST_BYTES_IN_MEMORY)
    text, reading = read_text(request.path), Reading("csv", options)
    if _OPTION_LINE.search(text, 0, 10_000):
        return touchstone.from_text(text, "", reading)
    facts = facts_in(text.split("\n", 100)[:100])
    facts.pop(PLACEMENT_KEY, None)
    if facts.pop("angles_deg", None) or facts:
        reading.note("results_only", "it holds the mean power of a measurement. The sweeps are in the other formats.")
    return replace(read_table(text, request.path.stem, reading, request.progress), description=facts)


def write(recording: Recording, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError("Stirwell writes tables only as CSV. End the name in .csv.")
    facts = dict(recording.description)
    if recording.angles_deg is not None:  # with blanks between them, the angles stay in one cell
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
