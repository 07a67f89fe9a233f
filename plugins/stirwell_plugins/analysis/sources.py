"""Source positions: the stretches of a run in which the turntable stands still."""

import numpy as np
from pydantic import Field

from stirwell.api import Measurement, NotApplicableError, Settings

_FEWEST_POSITIONS = 3


class SourceOptions(Settings):
    table_axis: int | None = Field(
        default=None,
        ge=1,
        description="the turntable's column among the angles, from 1; by default the last, if it dwells",
    )


def source_positions(measurement: Measurement, table_axis: int | None = None) -> list[slice]:
    """All positions as one, unless the turntable dwells at each of its angles."""
    whole, angles_deg = [slice(0, measurement.positions)], measurement.angles_deg
    axes = 0 if angles_deg is None else angles_deg.shape[1]
    if table_axis and table_axis > axes:
        raise NotApplicableError(f"table_axis is {table_axis}, and the data have {axes} axes.")
    if angles_deg is None or axes < 2:
        return whole
    column = table_axis - 1 if table_axis else -1 if measurement.turntable is None else measurement.turntable
    edges = [0, *(1 + np.flatnonzero(np.diff(angles_deg[:, column]))).tolist(), measurement.positions]
    sources = list(map(slice, edges, edges[1:]))
    dwelling = [rows for rows in sources if rows.stop - rows.start >= _FEWEST_POSITIONS]
    return dwelling if dwelling and dwelling in (sources, sources[:-1]) else whole  # a run may stop early in its last
