"""The chamber as one run uses it: move, settle, sweep and fetch, with the run's own clock and settling time."""

import contextlib
import time
from collections.abc import Sequence
from datetime import UTC, datetime

from stirwell.acquisition.route import Position
from stirwell.api import Sweep
from stirwell.chamber.chamber import Chamber
from stirwell.chamber.receiver import Receiver, SweepLost


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Rig:
    def __init__(self, chamber: Chamber, receiver: Receiver) -> None:
        self.axes = chamber.axes
        self.settle_s = chamber.config.motion.settle_s
        self.sweep_s = 0.0
        """How long the last sweep took."""
        self._chamber = chamber
        self._receiver = receiver
        self._earlier_disturbances = chamber.disturbances
        self.elapsed_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """The run's time so far, without its pauses."""
        return time.monotonic() - self._chamber.waited_s - self._began_s

    @elapsed_s.setter
    def elapsed_s(self, elapsed_s: float) -> None:
        self._began_s = time.monotonic() - self._chamber.waited_s - elapsed_s

    @property
    def disturbances(self) -> int:
        """How often in this run something happened after which the chamber may be another one."""
        return self._chamber.disturbances - self._earlier_disturbances

    async def home(self) -> None:
        """Home the axes that need it."""
        if self.axes.unhomed:
            await self._chamber.home(self.axes.unhomed)

    async def approach(self, wanted_deg: Sequence[float], settle_s: float | None = None) -> Position:
        """Bring the axes to rest at this position, and give the angles reached."""
        return await self._chamber.move(wanted_deg, self.settle_s if settle_s is None else settle_s)

    async def sweep(self) -> str:
        """Take a sweep, and give the time at which it began. This and `fetch` may raise SweepLost."""
        began = now()
        began_s = time.monotonic()
        await self._receiver.sweep()
        self.sweep_s = time.monotonic() - began_s
        return began

    async def fetch(self, position: int, began: str, angles_deg: Position) -> Sweep:
        return Sweep(position, began, angles_deg, await self._receiver.fetch())

    async def find_vna_change(self, *, wait: bool) -> str | None:
        """Describe what has changed on the VNA, if anything. With `wait`, one that is away is waited for."""
        change = await self._receiver.find_change()
        if wait:
            await self._receiver.recover()
        return change

    async def look(self, position: int, wanted_deg: Sequence[float], settle_s: float | None = None) -> Sweep:
        """Approach, sweep and fetch with nothing overlapping, as often as it takes to get the sweep."""
        while True:
            await self._receiver.recover()
            angles_deg = await self.approach(wanted_deg, settle_s)
            with contextlib.suppress(SweepLost):
                return await self.fetch(position, await self.sweep(), angles_deg)
