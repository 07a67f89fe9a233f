"""What an export says about itself, and reading that back."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stirwell.api import InputError, Recording, Values

VERSION = 1
VERSION_KEY = "stirwell_version"
DESCRIPTION_KEY = "description"
IMPEDANCE_KEY = "impedance_ohm"
PLACEMENT_KEY = "placement"

_FACT = re.compile(r"\s*[!#] (\w+): (.*)")
_CELL_BREAK = re.compile(r"[,;](?! ?\w)")
_JSON_TEXT = re.compile(r'"(?:[^"\\]|\\.)*"')


def check_version(version: Any) -> None:
    if np.any(np.asarray(version) > VERSION):
        raise InputError("it was written by a newer Stirwell. Upgrade to read it.")


def small_arrays(recording: Recording) -> dict[str, Values]:
    """Return all that a file of arrays holds, except for its sweeps and its description."""
    arrays = {
        VERSION_KEY: np.array(VERSION),
        "frequency_hz": recording.frequency_hz,
        IMPEDANCE_KEY: np.array(recording.impedance_ohm),
        **recording.curves,
    }
    if recording.angles_deg is not None:
        arrays["angles_deg"] = recording.angles_deg
    if recording.placement is not None:
        arrays[PLACEMENT_KEY] = recording.placement
    return arrays


def description_text(recording: Recording) -> str:
    return json.dumps(dict(recording.description))


def described(recording: Recording, text: object) -> Recording:
    """Add the description that `description_text` gave. Other people's files have free text under that name."""
    if not isinstance(text, str) or not text:
        return recording
    try:
        return replace(recording, description=dict(json.loads(text)))
    except (ValueError, TypeError):
        return replace(recording, description={"text": text})


def comments(mark: str, facts: Mapping[str, Any]) -> str:
    """Write one line of ASCII for each fact. Where a spreadsheet would start a cell, no formula can follow."""

    def harmless(text: re.Match[str]) -> str:
        return _CELL_BREAK.sub(lambda separator: f"\\u{ord(separator[0]):04x}", text[0])

    lines = {re.sub(r"\W", "_", key, flags=re.ASCII): json.dumps(value) for key, value in facts.items()}
    return "".join(
        f"{mark} {key}: {_JSON_TEXT.sub(harmless, text)}\n"
        for key, text in {VERSION_KEY: str(VERSION), **lines}.items()
    )


def facts_in(lines: Iterable[str]) -> dict[str, Any]:
    """Read back what `comments` wrote. Anyone else's comments give nothing."""
    texts = {match[1]: match[2] for line in lines if (match := _FACT.fullmatch(line))}
    if VERSION_KEY not in texts:
        return {}
    facts = {}
    for key, text in texts.items():
        try:
            facts[key] = json.loads(text)
        except ValueError:  # somebody's own remark, or a line that a spreadsheet saved again
            facts[key] = text
    check_version(int(str(facts.pop(VERSION_KEY)).strip(",; \t")))
    return facts
