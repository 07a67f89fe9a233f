"""The driver for analysers that speak SCPI. One thread does the talking, since a blocked read cannot be cancelled."""

import asyncio
import contextlib
import logging
import re
import threading
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationInfo

from stirwell.api import (
    Complexes,
    ConfigPath,
    DeviceError,
    InputError,
    LinkError,
    Seconds,
    VnaDriver,
    VnaSettings,
    Worker,
    hookimpl,
)
from stirwell_plugins.receivers.vna.dialect import Dialect
from stirwell_plugins.receivers.vna.dialects import built_in, read_dialect

if TYPE_CHECKING:
    from stirwell_plugins.receivers.vna.analyser import Analyser

T = TypeVar("T")

_GRACE_S = 0.1
_HAND_BACK_S = 5.0
_RESOURCE = re.compile(
    r"""TCPIP\d*::[\w.-]+
        ( ::(?P<socket_port>\d+)::SOCKET
        | ::hislip\d+(,(?P<hislip_port>\d+))?(::INSTR)?
        | (,(?P<vxi11_port>\d+))?(::(?!hislip|socket)[a-z][\w,]*)?(::INSTR)? )""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)

_log = logging.getLogger(__name__)


def _lan_resource(resource: str) -> str:
    match = _RESOURCE.fullmatch(resource)
    if not match or not all(0 < int(port) < 65536 for port in match.groupdict().values() if port):
        raise InputError(
            f'"{resource}" is not a VISA address on the LAN. Write "TCPIP0::HOST::5025::SOCKET", '
            '"TCPIP0::HOST::inst0::INSTR" or "TCPIP0::HOST::hislip0::INSTR".'
        )
    return re.sub(r"(?i)::(socket|instr)$", lambda kind: kind[0].upper(), resource)  # pyvisa knows only capitals there


def _dialect(name: object, info: ValidationInfo) -> Dialect:
    if not isinstance(name, str):
        raise InputError("this must be the name of a built-in dialect or of a .toml file, in quotes.")
    if name.lower().endswith(".toml"):
        return read_dialect(TypeAdapter(ConfigPath).validate_python(name, context=info.context))
    return built_in(name)


class ScpiSettings(VnaSettings):
    resource: Annotated[str, AfterValidator(_lan_resource)]
    dialect: Annotated[Dialect | None, BeforeValidator(_dialect)] = None
    """None lets the answer to *IDN? choose."""
    timeout_s: Seconds = Field(5.0, alias="timeout", gt=0)
    """For any answer. A sweep gets the time that it should take on top."""


class ScpiVna:
    def __init__(self, analyser: "Analyser", worker: Worker) -> None:
        self._analyser = analyser
        self._worker = worker
        self._swept = False
        self._measuring: Future[Any] | None = None
        self._given_up = threading.Event()

    async def reopen(self) -> None:
        self._swept = False
        self._make_way()
        self._found = found = await self._measure(self._analyser.take_over)
        self.identity, self.frequency_hz, self.fingerprint = found.identity, found.frequency_hz, found.fingerprint
        self.corrected, self.switches_rf = found.corrected, found.switches_rf

    async def sweep(self) -> None:
        self._swept = False
        self._make_way()
        await self._measure(self._analyser.sweep, self._found, self._given_up)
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
            await asyncio.wait_for(self._insist(self._analyser.hand_back), _HAND_BACK_S)
        except (DeviceError, TimeoutError):
            self._analyser.link.cut()
            if self._analyser.rf_wanted is False:
                _log.warning("the VNA did not confirm that its RF is off. Check it at its panel.")
            else:
                _log.warning("the VNA may still hold its sweep. Set its trigger to continuous at its panel.")

    async def _measure(self, call: Callable[..., T], *arguments: object) -> T:
        self._measuring = future = self._worker.submit(call, *arguments)
        return await asyncio.wrap_future(future)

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
    # pyvisa takes long to import, and most commands never talk to an instrument.
    from stirwell_plugins.receivers.vna.analyser import Analyser
    from stirwell_plugins.receivers.vna.connection import Connection

    analyser = Analyser(Connection(settings.resource, settings.timeout_s), settings, settings.dialect)
    with Worker("vna") as worker:
        async with contextlib.aclosing(ScpiVna(analyser, worker)) as vna:
            await vna.reopen()
            yield vna


@hookimpl
def stirwell_vna_drivers() -> list[VnaDriver]:
    summary = "Keysight, Rohde & Schwarz, Copper Mountain, Siglent, Anritsu and LibreVNA analysers on the LAN"
    return [VnaDriver("scpi", summary, open_scpi, ScpiSettings)]
