"""Source positions: the stretches of a run in which the turntable stands still."""

from itertools import pairwise

import numpy as np
from pydantic import Field

from stirwell.api import Measurement, NotApplicableError, Settings

_FEWEST_POSITIONS = 3


class SourceOptions(Settings):
    table_axis: int | None = Field(
        default=None,
        ge=1,
        json_schema_extra={"on_form": False},
        description="the turntable's column among the angles, from 1; by default the last, if it dwells",
    )


def source_positions(measurement: Measurement, table_axis: int | None = None) -> list[slice]:
    """The rows of each source position. Unless the turntable dwells at each of its angles, all rows are one."""
    whole = [slice(0, measurement.positions)]
    angles_deg = measurement.angles_deg
    axes = 0 if angles_deg is None else angles_deg.shape[1]
    if table_axis and table_axis > axes:
        raise NotApplicableError(f"table_axis is {table_axis}, and the data have {axes} axes.")
    if angles_deg is None or axes < 2:
        return whole
    if table_axis:
        column = table_axis - 1
    elif measurement.turntable is not None:
        column = measurement.turntable
    else:
        column = axes - 1
    moves = 1 + np.flatnonzero(np.diff(angles_deg[:, column]))
    sources = [slice(start, stop) for start, stop in pairwise([0, *moves.tolist(), measurement.positions])]
    dwelling = [rows for rows in sources if rows.stop - rows.start >= _FEWEST_POSITIONS]
    always_dwells = dwelling in (sources, sources[:-1])  # a run may stop early at the last angle
    return dwelling if dwelling and always_dwells else whole
