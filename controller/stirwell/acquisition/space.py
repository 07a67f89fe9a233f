"""Room on the disk: estimated before a run, and watched during it."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from stirwell.api import DeviceError
from stirwell.statistics.goal import Goal
from stirwell.statistics.stop_rule import FEWEST_POSITIONS

_CHECKS = 20
_OVERHEAD = 1.02  # SQLite's, on top of 16 bytes a value


@dataclass(frozen=True)
class Space:
    directory: Path
    reserve_bytes: float
    """It is left for the log, the result and the rest of the computer."""
    values: int
    """In one sweep."""

    @property
    def sweeps(self) -> int:
        """How many more fit."""
        self.directory.mkdir(parents=True, exist_ok=True)
        return max(0, int((shutil.disk_usage(self.directory).free - self.reserve_bytes) / self._sweep_bytes))

    def estimate(self, goal: Goal, done: int) -> str | None:
        """Refuse a run that cannot fit even if all its positions are independent. Give a warning if it may not."""
        assert goal.max_positions
        ideal = FEWEST_POSITIONS if goal.quantity.stirring_hz else math.ceil(min(goal.targets) ** -2)
        needed = max(0, (goal.max_positions if goal.whole_plan else min(ideal, goal.max_positions)) - done) + _CHECKS
        if (room := self.sweeps) < needed:
            raise DeviceError(
                f"{self.directory} has room for {room} sweeps, and this run needs at least {needed}. "
                f"Free {(needed - room) * self._sweep_bytes / 1e6:.1f} MB or more, or lower storage.reserve."
            )
        return f"the disk has room for only {room} more sweeps." if room < goal.max_positions - done + _CHECKS else None

    def require_one(self) -> None:
        if not self.sweeps:
            raise DeviceError(f"the disk of {self.directory} is full. Free some space, and then: stirwell resume.")

    @property
    def _sweep_bytes(self) -> float:
        return _OVERHEAD * 16 * self.values + 300
