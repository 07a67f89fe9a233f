"""Putting a method's figures together."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from stirwell.api import Band, Figure, Measurement

# The axes that a figure can run over.
BAND = ("band",)
FREQUENCY = ("frequency_hz",)
WINDOW = ("centre_hz",)
CENTRE = Figure("centre of the window", "Hz")


def gather(rows: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """One list for each key, with one item for each row. The rows' notes become one list, each note once."""
    rows = list(rows)
    figures: dict[str, Any] = {key: [row[key] for row in rows] for key in rows[0] if key != "notes"}
    return figures | {"notes": list(dict.fromkeys(note for row in rows for note in row.get("notes", ())))}


def by_band(measurement: Measurement, figures: Callable[[Band], Mapping[str, Any]]) -> dict[str, Any]:
    """Compute the figures of each band, and `gather` them."""
    return gather(map(figures, measurement.bands))


def note_if(condition: object, note: str) -> list[str]:
    """A method's `notes`: this one if the condition holds, and otherwise none."""
    return [note] if condition else []
