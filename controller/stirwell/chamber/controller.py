"""One motion controller. This is the only module that calls a motion driver."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Protocol

from stirwell.api import Axis, DeviceError, Interlock, InterlockError, Motion
from stirwell.config.motion import ControllerConfig
from stirwell.waiting import Interrupted, see_out

_LAST_HALT_S = 2.0  # for a controller that has failed. Closing its driver then stops it by whatever other means it has


class Owner(Protocol):
    """What a controller needs of the chamber."""

    @property
    def may_move(self) -> bool: ...

    def on_input(self, interlock: Interlock, tripped: bool) -> None: ...

    def on_lost(self, controller: "Controller", error: Exception) -> None: ...

    def on_slip(self, controller: "Controller", message: str) -> None: ...

    async def ask_for_driver(self, request: str) -> None: ...


class Controller:
    """A driver that is opened, called one order at a time, and closed when it fails. It is the driver's Supervisor."""

    def __init__(self, config: ControllerConfig, owner: Owner) -> None:
        self.name = config.driver.name
        self.indices = config.indices
        """Of its axes, among the chamber's."""
        self.settings = config.settings
        """Those with which the driver was last opened."""
        self.angles_deg: Sequence[float] = [0.0] * len(config.indices)
        """As the driver counted them when its last call returned."""
        self.failure: Exception | None = None
        self.door_open = False
        self.watches_inputs = bool(config.settings.interlocks)
        self._config = config
        self._owner = owner
        self._motion: Motion | None = None
        self._had_answered = False
        self._has_ever_answered = False
        self._session: asyncio.Task[None] | None = None
        self._closing = asyncio.Event()
        self._one_call = asyncio.Lock()
        self._one_opening = asyncio.Lock()

    @property
    def is_open(self) -> bool:
        return self._motion is not None

    @property
    def needs_opening(self) -> bool:
        return not self.is_open and not self._one_opening.locked()

    @property
    def is_awaited(self) -> bool:
        """Whether to keep trying it: it watches the door, or it may only be slower to start than this computer."""
        return not self.is_open and (self.watches_inputs or not self._has_ever_answered)

    @property
    def is_busy(self) -> bool:
        return self._one_call.locked()

    async def open(self, axes: Sequence[Axis] | None = None) -> None:
        """Open the driver afresh and halt it, with these axes in place of the configured ones. See `failure` then."""
        async with self._one_opening:
            await self.close()
            self.settings = self._config.settings
            if axes is not None:
                self.settings = self.settings.model_copy(update={"axes": tuple(axes)})
            self.door_open = False
            self._closing = asyncio.Event()
            answered = asyncio.Event()
            self._session = asyncio.create_task(self._hold_driver_open(answered))
            await answered.wait()

    async def close(self) -> None:
        """Leave the driver, which makes its hardware safe."""
        self._motion = None
        self._closing.set()
        if self._session:
            await see_out(self._session)

    async def move(self, targets_deg: Mapping[int, float]) -> None:
        """Targets are by the chamber's index of the axis. An axis that has none stays where it is."""
        here = zip(self.indices, self.angles_deg, strict=True)
        targets = [targets_deg.get(index, angle_deg) for index, angle_deg in here]
        await self._call(lambda motion: motion.move(targets), moves=True)

    async def home(self, indices: Sequence[int]) -> None:
        own = [number for number, index in enumerate(self.indices) if index in indices]
        await self._call(lambda motion: motion.home(own), moves=True)

    async def halt(self) -> None:
        """Bring its axes to rest. A failure goes to the owner and is not raised, so that the others halt too."""
        with contextlib.suppress(Exception):
            await self._call(lambda motion: motion.halt(), moves=False)

    def report(self, interlock: Interlock, tripped: bool) -> None:
        self.watches_inputs = True
        if interlock == "door":
            self.door_open = tripped
        self._owner.on_input(interlock, tripped)

    async def ask(self, request: str) -> None:
        await self._owner.ask_for_driver(request)

    def lost(self, error: Exception) -> None:
        if not self._closing.is_set():
            self.failure = error
            self.door_open = False
            self._motion = None
            self._closing.set()
            if self._had_answered:  # else this was only another try at opening it
                self._had_answered = False
                self._owner.on_lost(self, error)

    def slipped(self, message: str) -> None:
        self._owner.on_slip(self, message)

    async def _call(self, order: Callable[[Motion], Awaitable[tuple[float, ...]]], *, moves: bool) -> None:
        async with self._one_call:
            if moves and not self._owner.may_move:
                raise Interrupted
            if self._motion is None:
                raise self.failure or DeviceError(f'the controller "{self.name}" is closed.')
            try:
                self._take_angles(await order(self._motion))
            except Interrupted:
                raise
            except Exception as error:
                if isinstance(error, InterlockError) and not self._owner.may_move:
                    raise Interrupted from None
                self.lost(error)
                raise

    def _take_angles(self, angles_deg: Sequence[float]) -> None:
        if len(angles_deg) != len(self.indices):
            raise DeviceError(f'the driver "{self.name}" gave {len(angles_deg)} angles for {len(self.indices)} axes.')
        self.angles_deg = angles_deg

    async def _hold_driver_open(self, answered: asyncio.Event) -> None:
        """A task of its own enters and leaves the driver's context, since a driver may own tasks within it."""
        try:
            async with self._config.driver.open(self.settings, self) as motion:
                self._take_angles(await motion.halt())
                if not self._closing.is_set():
                    self._motion = motion
                    self._had_answered = True
                    self._has_ever_answered = True
                    self.failure = None
                answered.set()
                await self._closing.wait()
                async with self._one_call:
                    if self.failure:
                        with contextlib.suppress(Exception):
                            async with asyncio.timeout(_LAST_HALT_S):
                                await motion.halt()
        except Exception as error:
            self.lost(error)
            self.failure = self.failure or error
        finally:
            answered.set()
