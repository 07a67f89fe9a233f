"""The difference between placements that `characterise` has measured, kept beside the chamber's run files."""

import json
import os
from pathlib import Path
from typing import Any

from stirwell.api import DeviceError, InputError
from stirwell.store.reader import check_version
from stirwell.store.schema import VERSION

Rows = list[dict[str, Any]]


def spreads_path(directory: Path, chamber: str) -> Path:
    return directory / f"{chamber}.placements.json"


def read_spreads(path: Path) -> Rows:
    """The rows of the file, or none if the chamber has not been characterised."""
    try:
        document = json.loads(path.read_text(encoding="utf-8"))
        check_version(document["version"])
        return list(document["spreads"])
    except FileNotFoundError:
        return []
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"it cannot be read ({error})") from None


def write_spreads(path: Path, rows: Rows) -> None:
    """Replace the file in one step, so that a power cut leaves either the old rows or the new ones."""
    draft = path.with_suffix(".new")
    try:
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"version": VERSION, "spreads": rows}, file, indent=2)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise DeviceError(f"{path} cannot be written: {error.strerror}. Check the disk and its free space.") from None
