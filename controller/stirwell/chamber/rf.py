"""The VNA's RF. This is the only module that opens a VNA driver or switches RF."""

import asyncio
import contextlib
from collections.abc import Callable

from stirwell.api import Vna, VnaSettings
from stirwell.api.errors import describe
from stirwell.config import Config
from stirwell_protocol import Notice

_RETRY_S = 1.0
_SWEEP_AS_FOUND = dict.fromkeys(("start_hz", "stop_hz", "points", "if_bandwidth_hz", "power_dbm"))


class Rf:
    """A job takes the VNA and hands it back to its front panel. With or without a job, `guard` keeps people safe."""

    def __init__(self, config: Config, occupied: asyncio.Event, warn: Callable[[Notice], None]) -> None:
        """`occupied` is set while someone may be inside."""
        self._config = config
        self._occupied = occupied
        self._warn = warn
        self._vna: Vna | None = None
        self._session = contextlib.AsyncExitStack()
        self._one_session = asyncio.Lock()
        self._switched_on = False
        self._switching_off = asyncio.Lock()
        self._may_be_on = asyncio.Event()
        self._may_be_on.set()
        self._has_warned = False

    async def take(self) -> Vna:
        """Open the VNA, or set it up afresh if the job has it already. A LinkError says that it is away."""
        return await self._take(self._config.vna)

    async def take_with(self, if_bandwidth_hz: float) -> Vna:
        """Hand the VNA back, and open it again with another IF bandwidth than the configured one."""
        await self.hand_back()
        return await self._take(self._config.vna.model_copy(update={"if_bandwidth_hz": if_bandwidth_hz}))

    async def hand_back(self) -> None:
        """Give the VNA back to its front panel: as it was found, but with RF off if someone may be inside."""
        if self._vna is None:
            return
        if self._occupied.is_set():
            await self.switch_off()
        async with self._one_session:
            self._vna = None
            try:
                await self._session.aclose()
            except Exception as error:  # the job's result must not be lost for this
                self._warn(Notice(code="rf_unknown", message=f"the VNA was not handed back: {describe(error)}"))
            finally:
                self._may_be_on.set()

    async def switch_on(self) -> bool:
        """Switch RF on for a sweep. False if it must stay off."""
        if self._occupied.is_set() or self._vna is None:
            return False
        if not self._switched_on:
            self._switched_on = True
            self._may_be_on.set()
            await self._vna.set_rf(True)
        return not self._occupied.is_set()

    async def switch_off(self) -> bool:
        """True once RF is off. It waits for no sweep: a driver lets this overtake whatever it is doing."""
        async with self._switching_off:
            if not self._may_be_on.is_set():
                return True
            self._may_be_on.clear()
            self._switched_on = False
            try:
                await self._tell_vna_off()
            except Exception as error:
                self._may_be_on.set()
                if not self._has_warned:
                    self._warn(Notice(code="rf_unknown", message=f"RF may still be on, since {describe(error)}"))
                self._has_warned = True
                return False
            except asyncio.CancelledError:
                self._may_be_on.set()
                raise
            self._has_warned = False
            return True

    def distrust(self) -> None:
        """Have the guard switch RF off once more, since anyone can switch it on at the front panel."""
        self._may_be_on.set()

    async def guard(self) -> None:
        """Switch RF off whenever someone may be inside, and keep trying while the VNA does not hear."""
        while True:
            await self._may_be_on.wait()
            await self._occupied.wait()
            if self._occupied.is_set() and not await self.switch_off():
                await asyncio.sleep(_RETRY_S)

    async def _take(self, settings: VnaSettings) -> Vna:
        async with self._one_session:
            self._switched_on = False
            try:
                if self._vna:
                    await self._vna.reopen()
                else:
                    self._vna = await self._session.enter_async_context(self._config.vna_driver.open(settings))
            finally:
                self._may_be_on.set()
            return self._vna

    async def _tell_vna_off(self) -> None:
        if self._vna is None:
            async with self._one_session:
                if self._vna is None:  # else a job has taken it meanwhile
                    await self._silence_between_jobs()
                    return
        await self._vna.set_rf(False)

    async def _silence_between_jobs(self) -> None:
        driver = self._config.vna_driver
        settings = self._config.vna.model_copy(update=_SWEEP_AS_FOUND)
        if driver.silence:
            await driver.silence(settings)
        else:
            async with driver.open(settings) as vna:
                await vna.set_rf(False)
