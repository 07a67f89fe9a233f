"""Where the axes have been."""

from collections.abc import Sequence

import numpy as np

from stirwell.api import Floats

_SECTORS = 12
_POSITIONS_WITH_ANGLES = 30
_POSITIONS_WITHOUT = 90


def spans_of(angles_deg: Floats) -> list[float]:
    """The arc that N × axes angles cover on each axis."""
    return [min(360.0, float(span)) for span in np.ptp(angles_deg, axis=0)]


class Exploration:
    """Tracks whether a run has been all round. What looks unstirred may only be waiting for an axis to come round."""

    def __init__(self, spans_deg: Sequence[float] | None, placements: int = 0) -> None:
        """`spans_deg` is the arc of each axis, 0 for one that the plan leaves standing, or None if it is unknown.

        `placements` is the number of placements that the run is known to hold.
        """
        self._spans_deg = spans_deg
        self._sectors = np.zeros((len(spans_deg or ()), _SECTORS), bool)
        self._positions = 0
        self._planned_placements = placements
        self._placements: set[int] = set()

    def add(self, angles_deg: Sequence[float] | None, placement: int | None = None) -> None:
        self._positions += 1
        if placement is not None:
            self._placements.add(placement)
        for visited, span_deg, angle_deg in zip(self._sectors, self._spans_deg or (), angles_deg or (), strict=False):
            if span_deg:
                visited[int(angle_deg / span_deg * _SECTORS // 1) % _SECTORS] = True
            else:
                visited[:] = True

    @property
    def awaits_placements(self) -> bool:
        """Whether a placement is known to be still to come."""
        return len(self._placements) < self._planned_placements

    @property
    def complete(self) -> bool:
        """Whether no placement is still to come, and no axis has two neighbouring twelfths of its arc unvisited."""
        enough = _POSITIONS_WITHOUT if self._spans_deg is None else _POSITIONS_WITH_ANGLES
        if self._positions < enough or self.awaits_placements:
            return False
        return bool(np.all(self._sectors | np.roll(self._sectors, 1, axis=1)))
