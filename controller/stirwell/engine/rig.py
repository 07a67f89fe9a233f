"""The axes and the VNA together, under an operator's controls. Every move and sweep of a run goes through here."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from stirwell.api import DeviceError, Sweep, Vna
from stirwell.config import Config
from stirwell.engine.controls import Controls, Interrupted, unless
from stirwell.engine.positioner import Positioner
from stirwell.engine.route import Position
from stirwell.engine.states import RunState


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Rig:
    def __init__(
        self, positioner: Positioner, vna: Vna, controls: Controls, config: Config, enter: Callable[[RunState], None]
    ) -> None:
        self.positioner, self.vna, self.settle_s = positioner, vna, config.motion.settle_s
        self._parameters = config.vna.parameters
        self.sweep_s = 0.0
        """How long the last sweep took."""
        self._controls, self._enter = controls, enter
        self._clock = asyncio.get_running_loop().time
        self._began_s = self._clock()
        self._paused_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """Without the pauses."""
        return self._clock() - self._began_s - self._paused_s

    async def approach(self, wanted_deg: Sequence[float], settle_s: float | None = None) -> Position:
        """Bring the axes to rest there, however often a pause comes between."""
        controls = self._controls
        while not controls.aborted.is_set():
            try:
                return await unless(controls.held, self._move_and_settle(wanted_deg, settle_s))
            except Interrupted:
                if not controls.aborted.is_set():
                    self._enter(RunState.PAUSED)
                    paused_at_s = self._clock()
                    await controls.released.wait()
                    self._paused_s += self._clock() - paused_at_s
        raise Interrupted

    async def sweep(self) -> str:
        """Gives the time at which it began."""
        self._enter(RunState.SWEEPING)
        began, began_s = now(), self._clock()
        await unless(self._controls.aborted, self.vna.sweep())
        self.sweep_s = self._clock() - began_s
        return began

    async def fetch(self, position: int, time: str, angles_deg: Position) -> Sweep:
        traces = await self.vna.fetch()
        for parameter in self._parameters:
            trace = traces.get(parameter)
            if trace is None or trace.shape != self.vna.frequency_hz.shape or not np.isfinite(trace).all():
                raise DeviceError(f"the VNA's {parameter} is cut short or holds NaN. Look at its screen.")
            trace.flags.writeable = False  # plugins see it too
        return Sweep(position, time, angles_deg, traces)

    async def look(self, position: int, wanted_deg: Sequence[float], settle_s: float | None = None) -> Sweep:
        """All three in turn, with nothing overlapping."""
        angles_deg = await self.approach(wanted_deg, settle_s)
        return await self.fetch(position, await self.sweep(), angles_deg)

    async def _move_and_settle(self, wanted_deg: Sequence[float], settle_s: float | None) -> Position:
        self._enter(RunState.MOVING)
        reached_deg = await self.positioner.move(wanted_deg)
        self._enter(RunState.SETTLING)
        await asyncio.sleep(self.settle_s if settle_s is None else settle_s)
        return reached_deg
