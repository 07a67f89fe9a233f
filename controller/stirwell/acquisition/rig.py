"""The axes and the VNA together, under an operator's controls. Every move and sweep of a run goes through here."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, Protocol, TypeVar

from stirwell.acquisition.receiver import Receiver, Spoilt
from stirwell.acquisition.route import Position
from stirwell.acquisition.states import RunState
from stirwell.api import Sweep
from stirwell.chamber.controls import Controls
from stirwell.chamber.positioner import Positioner
from stirwell.waiting import Interrupted, sleep_until, unless

T = TypeVar("T")


class Enter(Protocol):
    def __call__(self, state: RunState, detail: str | None = None) -> None: ...


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Rig:
    def __init__(
        self, positioner: Positioner, receiver: Receiver, controls: Controls, settle_s: float, enter: Enter
    ) -> None:
        self.positioner, self.settle_s = positioner, settle_s
        self.sweep_s = 0.0
        """How long the last sweep took."""
        self._receiver, self._controls, self._enter = receiver, controls, enter
        self._clock = asyncio.get_running_loop().time
        self._began_s = self._clock()
        self._outages = 0

    @property
    def elapsed_s(self) -> float:
        """Without the pauses."""
        return self._clock() - self._began_s

    @elapsed_s.setter
    def elapsed_s(self, elapsed_s: float) -> None:
        self._began_s = self._clock() - elapsed_s

    @property
    def disturbances(self) -> int:
        """How often something happened after which the chamber may be another."""
        return self._outages + self._controls.intrusions

    async def home(self) -> None:
        if self.positioner.needs_homing:
            await self._despite_pauses(self._home)

    async def approach(self, wanted_deg: Sequence[float], settle_s: float | None = None) -> Position:
        """Bring the axes to rest there."""
        return await self._despite_pauses(lambda: self._move_and_settle(wanted_deg, settle_s))

    async def sweep(self) -> str:
        """Gives the time at which it began. This and `fetch` may raise Spoilt."""
        self._enter(RunState.SWEEPING)
        began, began_s = now(), self._clock()
        await self._receiver.sweep()
        self.sweep_s = self._clock() - began_s
        return began

    async def fetch(self, position: int, time: str, angles_deg: Position) -> Sweep:
        return Sweep(position, time, angles_deg, await self._receiver.fetch())

    async def look(self, position: int, wanted_deg: Sequence[float], settle_s: float | None = None) -> Sweep:
        """All three in turn, with nothing overlapping, and as often as it takes."""
        while True:
            await self._recover_vna()
            angles_deg = await self.approach(wanted_deg, settle_s)
            with contextlib.suppress(Spoilt):
                return await self.fetch(position, await self.sweep(), angles_deg)

    async def _recover_vna(self) -> None:
        receiver, aborted = self._receiver, [self._controls.aborted]
        if (failure := receiver.failure) and not await unless(aborted, receiver.reopen()):
            self._outages += 1
            with self._paused(f"{failure} The run carries on when it is back."):
                await unless(aborted, receiver.await_return())

    async def _despite_pauses(self, move: Callable[[], Coroutine[Any, Any, T]]) -> T:
        controls = self._controls
        while not controls.aborted.is_set():
            with contextlib.suppress(Interrupted):
                return await unless([controls.held], move())
            if controls.paused:
                with self._paused():
                    await controls.released.wait()
        raise Interrupted

    @contextlib.contextmanager
    def _paused(self, detail: str | None = None) -> Iterator[None]:
        self._enter(RunState.PAUSED, detail)
        elapsed_s = self.elapsed_s
        yield
        self.elapsed_s = elapsed_s

    async def _home(self) -> None:
        self._enter(RunState.HOMING)
        await self.positioner.home()

    async def _move_and_settle(self, wanted_deg: Sequence[float], settle_s: float | None) -> Position:
        self._enter(RunState.MOVING)
        reached_deg = await self.positioner.move(wanted_deg)
        settled_s = self._clock() + (self.settle_s if settle_s is None else settle_s)
        self._enter(RunState.SETTLING)
        await sleep_until(settled_s)
        return reached_deg
