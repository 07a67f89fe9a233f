"""Positions from a file: a table with one column for each axis, what `stirwell plan` prints, or a maximum clique."""

import json
import math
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
        angles_deg = [[float(angle) for angle in row] for row in rows]
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON ({error.msg}). Mend that line.") from None
    except (ValueError, TypeError, KeyError):
        raise InputError('it is not a plan in JSON, such as {"angles_deg": [[0, 0], [7, 13]]}.') from None
    for number, row in enumerate(angles_deg, 1):
        if not all(map(math.isfinite, row)):
            raise InputError(f"position {number} has an angle that is NaN or infinite. Mend it.")
    return angles_deg


def _from_table(text: str, names: Sequence[str]) -> list[list[float]]:
    """Read one position from each row. Headings may stand above them, and one that names the axes picks the columns."""
    rows: list[list[float]] = []
    columns = list(range(len(names)))
    width = len(names)
    for number, cells in table_rows(text, several_columns=len(names) > 1):
        matches = [_ANGLE.fullmatch(cell) for cell in cells]
        if not rows and not (matches[0] or matches[-1]):
            headings = [re.sub(r"[\s_]*[(\[]?(°|deg\w*)[)\]]?$", "", cell.casefold()) for cell in cells]
            if all(name.casefold() in headings for name in names):
                columns = [headings.index(name.casefold()) for name in names]
                width = len(cells)
            elif "\ufffd" in "".join(cells) and not "".join(names).isascii():  # it may name the axes
                raise InputError(f"line {number} is in an unknown code page. Save the file as UTF-8.")
            continue
        fits = max(columns) < len(cells) <= width
        rows.append([float(match[1]) for column in columns if fits and (match := matches[column])])
        if len(rows[-1]) != len(names):
            raise InputError(f"line {number} is not {len(names)} angles, one for each axis.")
    if not rows:
        raise InputError("it holds no row of angles.")
    return rows


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("file", "positions from a CSV or JSON file", positions, Options)]
