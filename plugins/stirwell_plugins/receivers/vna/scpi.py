"""The driver for analysers that speak SCPI. One thread does the talking, since a blocked read cannot be cancelled."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, TypeVar

from stirwell.api import Complexes, DeviceError, LinkError, VnaDriver, Worker, hookimpl
from stirwell_plugins.receivers.vna.settings import ScpiSettings

if TYPE_CHECKING:
    from stirwell_plugins.receivers.vna.analyser import Analyser
    from stirwell_plugins.receivers.vna.description import Description

T = TypeVar("T")

_GRACE_S = 0.1
_HAND_BACK_S = 5.0

_log = logging.getLogger(__name__)


class ScpiVna:
    """A `DetailedVna`. It passes each call to the thread, and lets RF off overtake a call that is waiting."""

    def __init__(self, analyser: "Analyser", worker: Worker) -> None:
        self._analyser = analyser
        self._worker = worker
        self._swept = False
        self._measuring: Future[Any] | None = None
        self._given_up = threading.Event()

    async def reopen(self) -> None:
        self._swept = False
        self._make_way()
        self._expected = await self._measure(self._analyser.take_over)
        self._adopt(self._expected)

    async def read_back(self) -> None:
        self._adopt(await self._measure(self._analyser.describe))

    @contextlib.asynccontextmanager
    async def slowed(
        self, *, if_bandwidth_hz: float | None = None, sweep_time_s: float | None = None
    ) -> AsyncIterator[bool]:
        self._swept = False
        try:
            yield await self._measure(self._analyser.slow_down, if_bandwidth_hz, sweep_time_s)
        finally:
            self._swept = False
            await self._insist(self._analyser.restore_speed)

    async def sweep(self) -> None:
        self._swept = False
        self._make_way()
        await self._measure(self._analyser.sweep, self._expected, self._given_up)
        self._swept = True

    async def fetch(self) -> Mapping[str, Complexes]:
        if not self._swept:
            raise LinkError("the VNA has no fresh sweep to read. Measure this position again.")
        self._swept = False
        return await self._measure(self._analyser.fetch)

    async def set_rf(self, on: bool) -> None:
        self._analyser.rf_wanted = on
        await self._insist(self._analyser.switch_rf)

    async def aclose(self) -> None:
        try:
            async with asyncio.timeout(_HAND_BACK_S):
                await self._insist(self._analyser.hand_back)
        except (DeviceError, TimeoutError):
            self._analyser.link.cut()
            if self._analyser.is_slowed:
                _log.warning("the VNA may still sweep slowly. Check its IF bandwidth and its sweep time at its panel.")
            if self._analyser.rf_wanted is False:
                _log.warning("the VNA did not confirm that its RF is off. Check it at its panel.")
            else:
                _log.warning("the VNA may still hold its sweep. Set its trigger to continuous at its panel.")

    def _adopt(self, found: "Description") -> None:
        self.identity = found.identity
        self.frequency_hz = found.frequency_hz
        self.fingerprint = found.fingerprint
        self.corrections = found.corrections
        self.corrected = found.corrected
        self.warnings = found.warnings
        self.switches_rf = found.switches_rf
        self.stops_mid_sweep = found.stops_mid_sweep

    async def _measure(self, call: Callable[..., T], *arguments: object) -> T:
        """Run a call that RF off and closing may break off."""
        self._measuring = self._worker.submit(call, *arguments)
        result: T = await asyncio.wrap_future(self._measuring)
        return result

    async def _insist(self, call: Callable[[], None]) -> None:
        """Run a call that leaves the instrument safe. It waits for no sweep, and cancelling does not withdraw it."""
        self._make_way()
        await asyncio.shield(asyncio.wrap_future(self._worker.submit(call)))

    def _make_way(self) -> None:
        """Ask the call that occupies the thread to end, and cut the link under it if it does not."""
        self._given_up.set()
        self._given_up = threading.Event()
        if self._measuring:
            self._cut_soon(self._measuring)

    def _cut_soon(self, call: Future[Any]) -> None:
        def cut() -> None:
            if not call.done():
                self._analyser.link.cut()
                self._cut_soon(call)  # it may have been connecting, with no link to cut

        if not call.done():
            asyncio.get_running_loop().call_later(_GRACE_S, cut)


@contextlib.asynccontextmanager
async def open_scpi(settings: ScpiSettings) -> AsyncIterator[ScpiVna]:
    with Worker("vna") as worker:
        async with contextlib.aclosing(ScpiVna(_analyser_at(settings), worker)) as vna:
            await vna.reopen()
            yield vna


async def silence_scpi(settings: ScpiSettings) -> None:
    analyser = _analyser_at(settings)
    with Worker("vna") as worker:
        silencing = worker.submit(analyser.silence)
        worker.submit(analyser.link.close)
        await asyncio.shield(asyncio.wrap_future(silencing))


def _analyser_at(settings: ScpiSettings) -> "Analyser":
    # pyvisa takes long to import, and most commands never talk to an instrument.
    from stirwell_plugins.receivers.vna.analyser import Analyser
    from stirwell_plugins.receivers.vna.connection import Connection

    return Analyser(Connection(settings.resource, settings.timeout_s), settings)


@hookimpl
def stirwell_vna_drivers() -> list[VnaDriver]:
    summary = "Keysight, Rohde & Schwarz, Copper Mountain, Siglent, Anritsu and LibreVNA analysers on the LAN"
    return [VnaDriver("scpi", summary, open_scpi, ScpiSettings, silence_scpi)]
