"""The chamber: it owns the axes and RF for the life of the process, and applies the safety table to them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Collection, Coroutine, Iterable, Iterator, Sequence
from enum import StrEnum
from typing import Any, Literal, Self, TypeVar

from stirwell.api import DeviceError, Interlock, LinkError, Vna
from stirwell.api.errors import RefusedError, describe
from stirwell.chamber.axes import Axes
from stirwell.chamber.connections import Connections
from stirwell.chamber.controller import Controller
from stirwell.chamber.controllers import Controllers
from stirwell.chamber.rf import Rf
from stirwell.chamber.safety import HINDRANCES, STOP_TRIPPED, STOPS, Event, Room, Safety, Work, require_allowed
from stirwell.config import Config
from stirwell.waiting import Interrupted, alongside, see_out, set_to, sleep_until, unless
from stirwell_protocol import Notice

T = TypeVar("T")

DOOR_WAS_OPENED = "the door was opened."

_VNA_RETRIES_S = (0.1, 0.5, 1.0, 2.0, 5.0)
_RF_OFF_RETRY_S = 1.0


class Activity(StrEnum):
    """What the present job is doing, as the protocol's `state` message names it."""

    PREPARING = "preparing"
    HOMING = "homing"
    MOVING = "moving"
    SETTLING = "settling"
    SWEEPING = "sweeping"
    STOPPING = "stopping"
    ANALYSING = "analysing"
    FINISHED = "finished"


class Chamber:
    """Stops are plain calls that take effect at once. A job's calls raise Interrupted once it has been aborted."""

    def __init__(self, config: Config, on_change: Callable[[], None], on_warning: Callable[[Notice], None]) -> None:
        self.config = config
        self.safety = Safety()
        self.activity = Activity.PREPARING
        self.prompt: str | None = None
        """What a person has been asked to do."""
        self.fault: str | None = None
        """Why the present or last job was ended, if it was no operator who ended it."""
        self.vna_trouble: str | None = None
        """Why the VNA could not be opened when that was last tried."""
        self.waits_for: Literal["person", "vna"] | None = None
        """Set while the job stands still with its axes at rest."""
        self.waited_s = 0.0
        self.disturbances = 0
        """How often the door opened unasked or the VNA was away. The chamber may be another one afterwards."""

        # These five follow `safety`, so that tasks can wait for it.
        self.aborted = asyncio.Event()
        self.occupied = asyncio.Event()
        self._held = asyncio.Event()
        self._clear = asyncio.Event()
        self._controllers_answer = asyncio.Event()

        self.controllers = Controllers(config.motion, self)
        self.axes = Axes(config.motion.axes, self.controllers)
        self.rf = Rf(config, self.occupied, self.warn)
        self._on_change = on_change
        self._warning_listeners = [on_warning]
        self._connections = Connections(
            self.controllers, lambda: self.safety.room is Room.EMERGENCY_STOP, self._on_controllers_tried
        )
        self._confirmed_requests: set[str] = set()
        self._angles_are_stale = False
        """Whether a person has had the chance to turn an axis at its own panel since the angles were last read."""

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        """Open the controllers. Those that fail are listed in `controllers.failures`, and are tried again."""
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self._leave_rf_safe)
            await stack.enter_async_context(alongside(self.rf.guard()))
            await stack.enter_async_context(self._connections.open())
            yield self

    # What people tell the chamber. A command that does not fit its state raises RefusedError.

    def pause(self) -> None:
        self._apply(Event.PAUSE)

    def abort(self) -> None:
        self._apply(Event.ABORT)

    def continue_(self) -> None:
        self._apply(Event.CONTINUE)

    def confirm(self) -> None:
        request = self.prompt
        self._apply(Event.CONFIRM)
        self._confirmed_requests.add(str(request))

    def require_startable(self, room_at_arrival: Room) -> None:
        """Raise the reason why no job may be started now, or might not be when it was asked for."""
        if room_at_arrival is Room.DOOR_OPEN:
            require_allowed(Event.START, room_at_arrival)
        if self.controllers.failures:
            raise self.controllers.failures[0]
        require_allowed(Event.START, self.safety.room)

    def start(self) -> None:
        """Take a new job, with none before it, as the word that the chamber is empty."""
        self._apply(Event.START)

    def restart_while_occupied(self) -> None:
        """Note that someone may have been inside when the last daemon died."""
        self._apply(Event.RESTARTED_WHILE_OCCUPIED)

    async def reset(self) -> None:
        """Clear the emergency stop. The controllers report it again as they open, unless it has been released."""
        await self._connections.open_afresh(before_closing=lambda: self._apply(Event.RESET))
        if self.safety.room is Room.EMERGENCY_STOP:
            raise RefusedError(f"{STOP_TRIPPED} Release it first.")

    async def reconnect(self) -> None:
        """Try once to open the controllers that are lost."""
        await self._connections.open_missing()

    async def try_vna(self) -> str | None:
        """Open the VNA and hand it back, between jobs. Gives the reason if that fails."""
        try:
            await self.rf.take()
            await self.rf.hand_back()
        except Exception as error:
            self.vna_trouble = describe(error)
        return self.vna_trouble

    # What a job does.

    @contextlib.asynccontextmanager
    async def job(self) -> AsyncIterator[None]:
        """Surround a job that `begin_job` has begun. However it ends, every axis comes to rest or is marked as lost."""
        try:
            await self._read_angles()
            yield
        finally:
            await see_out(asyncio.create_task(self.controllers.halt()))
            await self.rf.hand_back()

    def begin_job(self, *, attended: bool) -> None:
        """End the last job, if any, and begin the next."""
        self.fault = None
        self.activity = Activity.PREPARING
        self._confirmed_requests.clear()
        self._apply(Event.JOB_ENDED, Event.ATTENDED_JOB_BEGAN if attended else Event.JOB_BEGAN)

    def end_job(self) -> None:
        self._apply(Event.JOB_ENDED)

    def show(self, activity: Activity) -> None:
        self.activity = activity
        self._on_change()

    def warn(self, notice: Notice) -> None:
        self._warning_listeners[-1](notice)

    @contextlib.contextmanager
    def warnings_to(self, listener: Callable[[Notice], None]) -> Iterator[None]:
        self._warning_listeners.append(listener)
        try:
            yield
        finally:
            self._warning_listeners.remove(listener)

    async def wait_until_clear(self) -> None:
        """Return once the job may move. An attended job does not wait, and is refused."""
        while not self.may_move:
            if self.aborted.is_set():
                raise Interrupted
            if self.safety.work is Work.ATTENDED:
                if self.safety.room is not Room.EMERGENCY_STOP:
                    self.require_startable(self.safety.room)
                raise RefusedError(HINDRANCES.get(self.safety.room, "a stop came before it had begun."))
            with self._waiting_for("person"):
                await unless([self.aborted], self._clear.wait())

    async def take_vna(self, *, wait: bool) -> Vna:
        """Open the VNA for the job, or set it up afresh. With `wait`, one that is away is waited for."""
        try:
            return await self._take_vna_once()
        except LinkError:
            if not wait:
                raise
        self.disturbances += 1
        with self._waiting_for("vna"):
            attempts = 0
            while True:
                await unless([self.aborted], asyncio.sleep(_VNA_RETRIES_S[min(attempts, len(_VNA_RETRIES_S) - 1)]))
                attempts += 1
                with contextlib.suppress(LinkError):
                    return await self._take_vna_once()

    async def ask(self, request: str) -> None:
        """A manual step: stop the axes, switch RF off, show the request, and return once it is confirmed."""
        self._confirmed_requests.clear()
        await self.controllers.halt()
        await self.ask_for_driver(request)

    async def home(self, indices: Collection[int]) -> None:
        await self._despite_pauses(Activity.HOMING, lambda: self.axes.home(indices))

    async def move(self, angles_deg: Sequence[float], settle_s: float) -> tuple[float, ...]:
        """Bring the axes to rest at this position, and give the angles reached. One that has slipped homes first."""

        async def move_and_settle() -> tuple[float, ...]:
            if self.axes.unhomed:
                await self.axes.home(self.axes.unhomed)
            reached_deg = await self.axes.move(angles_deg)
            settled_s = time.monotonic() + settle_s
            self.show(Activity.SETTLING)
            await sleep_until(settled_s)
            return reached_deg

        return await self._despite_pauses(Activity.MOVING, move_and_settle)

    async def turn(self, index: int, by_deg: float, *, watched: bool = False) -> float:
        """Turn one axis by an angle, and give the angle by which it really turned."""
        left_deg = by_deg

        def note_progress(turned_deg: float) -> None:
            nonlocal left_deg
            left_deg -= turned_deg

        await self._despite_pauses(Activity.MOVING, lambda: self.axes.turn(index, left_deg, watched, note_progress))
        return by_deg - left_deg

    async def park(self) -> None:
        await self._despite_pauses(Activity.STOPPING, self.axes.park)

    def lose_position(self, indices: Iterable[int] | None = None) -> None:
        """Stop trusting the steps that were counted for these axes or for all, as after a stall."""
        indices = range(len(self.axes.all)) if indices is None else indices
        self.axes.lose(n for n in indices if self.axes.all[n].zero in ("start", "switch"))

    # What the controllers tell the chamber.

    @property
    def may_move(self) -> bool:
        return self.safety.may_move

    def on_input(self, interlock: Interlock, tripped: bool) -> None:
        """A controller reports its door or its emergency stop. Releasing the stop changes nothing."""
        if interlock == "emergency_stop":
            if tripped:
                self.fault = STOP_TRIPPED
                self.axes.lose(range(len(self.axes.all)))
                self._apply(Event.STOP_TRIPPED)
        elif tripped:
            if self.safety.work is Work.ATTENDED:
                self.fault = f"the move was stopped: {DOOR_WAS_OPENED}"
            if not self.safety.in_manual_step:
                self.disturbances += 1
            self.axes.were_within_reach = True
            self._apply(Event.DOOR_OPENED)
        elif not self.controllers.door_open:
            self._apply(Event.DOOR_SHUT)

    def on_lost(self, controller: Controller, error: Exception) -> None:
        reason = describe(error)
        self.fault = self.fault or reason
        self.axes.lose(controller.indices)
        self._apply(Event.CONTROLLER_LOST)
        self.warn(Notice(code="controller_lost", message=reason))

    def on_slip(self, controller: Controller, message: str) -> None:
        self.lose_position(controller.indices)
        self.warn(Notice(code="steps_lost", message=message))

    async def ask_for_driver(self, request: str) -> None:
        """Ask a person, from within a move too. Asking cuts that move short, and its repeat finds the answer."""
        while request not in self._confirmed_requests:
            await self._make_safe_to_enter()
            self.prompt = request
            self.axes.were_within_reach = True
            self._apply(Event.ASK)
            await self.wait_until_clear()

    # The machinery behind them.

    def _apply(self, *events: Event) -> None:
        """Take the safety state through these events, and set off all that follows from the new state."""
        before = self.safety
        for event in events:
            self.safety = self.safety.after(event)
        safety = self.safety
        set_to(self._held, not safety.may_move)
        set_to(self._clear, safety.may_move)
        set_to(self.aborted, safety.work is Work.ABORTED)
        set_to(self.occupied, safety.someone_may_be_inside)
        set_to(self._controllers_answer, not safety.awaits_controllers)
        self._angles_are_stale |= not safety.may_move
        if not safety.in_manual_step:
            self.prompt = None
        if not STOPS.isdisjoint(events):
            self._connections.pass_on_stop()
        if safety.room is not before.room and safety.room in HINDRANCES:
            self.rf.distrust()
        self._on_change()

    async def _make_safe_to_enter(self) -> None:
        """Return once every controller has answered, and so is halted, and the VNA has confirmed that RF is off."""
        if self.safety.awaits_controllers:
            with self._waiting_for("person"):
                await unless([self.aborted], self._controllers_answer.wait())
        self.rf.distrust()  # it may have been switched on at the front panel
        while not await unless([self.aborted], self.rf.switch_off()):
            with self._waiting_for("vna"):
                await unless([self.aborted], asyncio.sleep(_RF_OFF_RETRY_S))
        if self.aborted.is_set():
            raise Interrupted

    async def _read_angles(self) -> None:
        self._angles_are_stale = not self.may_move
        await self.axes.read_angles()

    async def _despite_pauses(self, activity: Activity, move: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Make a move. A stop ramps it down, and it is made again once the chamber is clear."""
        while True:
            await self.wait_until_clear()
            if self._angles_are_stale:
                await self._read_angles()
                continue
            self.show(activity)
            with contextlib.suppress(Interrupted):
                reached = await unless([self._held], move())
                self._confirmed_requests.clear()
                return reached

    @contextlib.contextmanager
    def _waiting_for(self, what: Literal["person", "vna"]) -> Iterator[None]:
        began_s = time.monotonic()
        self.waits_for = what
        self._on_change()
        try:
            yield
        finally:
            self.waits_for = None
            self.waited_s += time.monotonic() - began_s
            self._on_change()

    async def _take_vna_once(self) -> Vna:
        try:
            vna = await unless([self.aborted], self.rf.take())
        except LinkError as error:
            self.vna_trouble = str(error)
            raise
        self.vna_trouble = None
        return vna

    def _on_controllers_tried(self) -> None:
        if not (self.safety.awaits_controllers and all(controller.is_open for controller in self.controllers)):
            self._on_change()
        elif self.controllers.door_open:
            self._apply(Event.CONTROLLERS_ANSWERED, Event.DOOR_OPENED)
        else:
            self._apply(Event.CONTROLLERS_ANSWERED)

    async def _leave_rf_safe(self) -> None:
        if self.occupied.is_set():
            await self.rf.switch_off()


async def disarm(config: Config, on_warning: Callable[[Notice], None]) -> None:
    """Open and leave every controller, which makes its hardware safe. One that fails does not keep the others live."""
    async with Chamber(config, lambda: None, on_warning).open() as chamber:
        failures = chamber.controllers.failures
    if failures:
        raise DeviceError("\n".join(map(describe, failures)))
