"""The layout of a run file."""

from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

SUFFIX = ".stirwell"
APPLICATION_ID = int.from_bytes(b"Stir")
VERSION = 1

FREQUENCY_TYPE = "<f8"
TRACE_TYPE = "<c16"

TABLES = """
CREATE TABLE run (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE frequency (hz BLOB NOT NULL);
CREATE TABLE sweep (
    id INTEGER PRIMARY KEY,
    position INTEGER NOT NULL,
    purpose TEXT NOT NULL,
    time TEXT NOT NULL,
    angles_deg TEXT NOT NULL,
    pace TEXT
);
CREATE UNIQUE INDEX one_sample_per_position ON sweep (position) WHERE purpose = 'sample';
CREATE TABLE trace (
    sweep INTEGER NOT NULL REFERENCES sweep,
    parameter TEXT NOT NULL,
    data BLOB NOT NULL,
    UNIQUE (sweep, parameter)
);
CREATE TABLE finding (position INTEGER NOT NULL, code TEXT NOT NULL, message TEXT NOT NULL, fatal INTEGER NOT NULL);
"""


def software() -> str:
    return f"stirwell {version('stirwell')}"


@dataclass(frozen=True)
class Header:
    """What is known of a run before its first sweep. Each field is a row of the table `run`."""

    run_id: str
    chamber: str
    started: str
    software: str
    instrument: str
    configuration: str
    request: dict[str, Any]
    axes: list[str]
    roles: list[str]
    spans_deg: list[float]
    parameters: list[str]
    corrected: bool | None = None
    """False if any parameter is uncorrected, and True only if all are corrected."""
    vna_settings: dict[str, float] = field(default_factory=dict)
    corrections: dict[str, bool | None] = field(default_factory=dict)
    """For each parameter, where the driver tells them apart."""
