"""Positions from a file: a table with one column for each axis, what `stirwell plan` prints, or a maximum clique."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from stirwell.api import InputError, Plan, PlanRequest, Settings, hookimpl, read_text, table_rows

_ANGLE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?:°|deg)?")


class Options(Settings):
    path: Path | None = Field(default=None, description="the file")


def positions(request: PlanRequest, options: Options) -> list[list[float]]:
    if options.path is None:
        raise InputError("the file plan needs a file. Name it with -o file.path=FILE.")
    try:
        text = read_text(options.path)
        names = [axis.name for axis in request.axes]
        return _from_json(text) if text.lstrip().startswith("{") else _from_table(text, names)
    except InputError as error:
        raise InputError(f"{options.path}: {error}") from None


def _from_json(text: str) -> list[list[float]]:
    try:
        document = json.loads(text)
        rows = (document["methods"]["max-clique"] if "methods" in document else document)["angles_deg"]
        return [[float(angle) for angle in row] for row in rows]
    except (ValueError, TypeError, KeyError):
        raise InputError('it is not a plan in JSON, such as {"angles_deg": [[0, 0], [7, 13]]}.') from None


def _from_table(text: str, names: Sequence[str]) -> list[list[float]]:
    """Rows of text may stand above the first position. If the last of them names the axes, it gives their order."""
    rows, order = [], list(range(len(names)))
    for number, cells in table_rows(text, several_columns=len(names) > 1):
        matches = [_ANGLE.fullmatch(cell) for cell in cells]
        angles = [float(match[1]) for match in matches if match]
        if len(angles) == len(cells) == len(names):
            rows.append([angles[column] for column in order])
        elif rows or matches[0] or matches[-1]:
            raise InputError(f"line {number} is not {len(names)} angles, one for each axis.")
        else:
            headings = [re.sub(r"[\s_]*[(\[]?(°|deg\w*)[)\]]?$", "", cell.casefold()) for cell in cells]
            if sorted(headings) == sorted(name.casefold() for name in names):
                order = [headings.index(name.casefold()) for name in names]
    return rows


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("file", "positions from a CSV or JSON file", positions, Options)]
