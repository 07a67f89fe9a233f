"""A chamber's runs, one at a time and in order. It owns the axes, which keep their zero from run to run."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stirwell.acquisition.recorder import Publish
from stirwell.acquisition.run import Run
from stirwell.api import InputError, StirwellError
from stirwell.api.errors import RefusedError, describe
from stirwell.chamber.controls import Controls
from stirwell.chamber.interlocks import STOPPED, Interlocks
from stirwell.chamber.positioner import Positioner
from stirwell.config import Config
from stirwell.service.journal import Journal
from stirwell_protocol import Event, Result, State
from stirwell_protocol.messages import Message, Started

_LONGEST_QUEUE = 100


@dataclass(eq=False)
class Ticket:
    run: Run
    begun: asyncio.Event = field(default_factory=asyncio.Event)
    """Also set if it never will be."""
    over: asyncio.Event = field(default_factory=asyncio.Event)
    ending: Result | Exception | None = None
    frequency_hz: list[float] | None = None
    """Known once it has begun."""

    async def result(self) -> Result:
        await self.over.wait()
        if isinstance(self.ending, Result):
            return self.ending
        raise self.ending or AssertionError


class Runs:
    def __init__(self, config: Config, journal: Journal, publish: Publish) -> None:
        self.interlocks = Interlocks(self.tell_state)
        self.current: Ticket | None = None
        self._config, self._journal, self._publish = config, journal, publish
        self._queue: deque[Ticket] = deque()
        self._axes = contextlib.AsyncExitStack()
        self._positioner: Positioner | None = None
        self._changing = asyncio.Lock()
        self._task: asyncio.Task[None] | None = None
        self._closing = self._held = False

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        async with self._axes:
            await self._open_axes()
            yield self

    async def close(self) -> None:
        """Abort the run that is under way, and wait for its result."""
        self.shut_down()
        if self._task:
            await asyncio.wait([self._task])

    def shut_down(self) -> None:
        self._closing = True
        self._cancel_queue("the daemon was shut down.")
        if self.current:
            self.current.run.controls.abort()

    @property
    def ids(self) -> list[str]:
        """The present run's, and then the queue's."""
        return [ticket.run.id for ticket in (self.current, *self._queue) if ticket]

    @property
    def angles_deg(self) -> list[float | None]:
        """At the end of the last move; None where that is not known."""
        if (positioner := self._positioner) is None or positioner.lost:
            return [None] * len(self._config.motion.axes)
        pairs = zip(positioner.axes, positioner.angles_deg, strict=True)
        return [None if axis.zero == "switch" and positioner.needs_homing else angle for axis, angle in pairs]

    async def submit(self, run: Run) -> Ticket:
        async with self._changing:
            self._require_room(run)
            await self._journal.add_run(run.id, run.request)
            self._queue.append(ticket := Ticket(run))
            if self._closing:
                self.shut_down()
            elif self.current is None:
                self._take_next(None)
                self._task = asyncio.create_task(self._work())
            self.tell_state()
            return ticket

    async def check_queued(self, ticket: Ticket) -> None:
        """Against the present run's sweep. What is wrong should show now, and not in the night."""
        if self.current and self.current.frequency_hz:
            try:
                await ticket.run.check_ahead(np.array(self.current.frequency_hz))
            except InputError as error:
                if ticket in self._queue:
                    self._withdraw(ticket, error)
                    self.tell_state()

    def controls(self, run_id: str | None, verb: str) -> Controls:
        if self.current is None or run_id not in (None, self.current.run.id):
            raise RefusedError(f"run {run_id} is not under way." if run_id else f"there is no run to {verb}.")
        return self.current.run.controls

    def abort(self, run_id: str | None) -> None:
        if queued := next((ticket for ticket in self._queue if ticket.run.id == run_id), None):
            self._withdraw(queued, RefusedError("it was taken off the queue."))
        else:
            self.controls(run_id, "abort").abort()
            if run_id is None:
                self._cancel_queue("the run before it was aborted.")
        self.tell_state()

    def forget(self, run_id: str, reason: str) -> None:
        """For one that an earlier daemon left unfinished."""
        self._journal.set_stage(run_id, "cancelled", reason)

    async def reset(self) -> None:
        """The controllers report the stop again as they open, unless it has been released."""
        async with self._changing:
            if self.current or not self.interlocks.stopped:
                raise RefusedError("a run is under way." if self.current else "the emergency stop has not tripped.")
            self._positioner, self.interlocks.stopped = None, False
            await self._open_axes()
            self.tell_state()
            if self.interlocks.stopped:
                raise RefusedError(f"{STOPPED} Release it first.")

    def tell_state(self) -> None:
        idle = State(state="stopped", detail=STOPPED) if self.interlocks.stopped else State(state="idle")
        self.publish(self.current.run.status if self.current else idle)

    def publish(self, message: Message) -> None:
        """For the runs too."""
        ticket, more = self.current, dict[str, object]()
        if isinstance(message, State):
            more = {"door_open": self.interlocks.door_open, "queue": [queued.run.id for queued in self._queue]}
            if ticket and (held := ticket.run.controls.paused or bool(message.prompt)) != self._held:
                self._held = held
                self._journal.set_stage(ticket.run.id, "held" if held else "running")
        elif isinstance(message, Started) and ticket:
            ticket.frequency_hz = message.frequency_hz
            ticket.begun.set()
        self._publish(message.model_copy(update={"run_id": message.run_id or (ticket and ticket.run.id), **more}))

    def _require_room(self, run: Run) -> None:
        if self._closing:
            raise RefusedError("the daemon is shutting down.")
        if run.id in self.ids:
            raise RefusedError(f"run {run.id} is under way.")
        if len(self._queue) >= _LONGEST_QUEUE:
            raise RefusedError(f"{_LONGEST_QUEUE} runs are waiting already.")
        if self.current is None or self.interlocks.stopped:
            self.interlocks.require_clear()

    def _take_next(self, earlier: Ticket | None) -> None:
        self.current, self._held = self._queue.popleft() if self._queue else None, False
        self.interlocks.controls = self.current.run.controls if self.current else Controls()
        if self.current:
            self._journal.set_stage(self.current.run.id, "running")
            if earlier:
                self.current.run.controls.take_over(earlier.run.controls)

    async def _work(self) -> None:
        while ticket := self.current:
            try:
                ticket.ending = result = await ticket.run.execute(await self._open_axes())
            except Exception as error:
                self._cancel(ticket, error)
            else:
                self._journal.set_stage(ticket.run.id, "ended")
                self.publish(result)
                ticket.over.set()
                if result.outcome == "fault":
                    self._cancel_queue("the run before it ended in a fault.")
            if self._positioner is None or self._positioner.lost:
                self._cancel_queue("the axes lost their position in the run before it.")
            self._take_next(ticket)
            self.tell_state()

    async def _open_axes(self) -> Positioner:
        if self._positioner is None or self._positioner.lost:
            if self.interlocks.stopped:  # reopening would clear the controllers' own latches
                raise RefusedError(STOPPED)
            self._positioner = None
            await self._axes.aclose()
            opening = Positioner(self._config.motion, self.interlocks).open()
            self._positioner = await self._axes.enter_async_context(opening)
        return self._positioner

    def _withdraw(self, ticket: Ticket, error: Exception) -> None:
        self._queue.remove(ticket)
        self._cancel(ticket, error)

    def _cancel_queue(self, reason: str) -> None:
        while self._queue:
            self._cancel(self._queue.popleft(), StirwellError(reason))

    def _cancel(self, ticket: Ticket, error: Exception) -> None:
        ticket.ending = error
        ticket.begun.set()
        ticket.over.set()
        self._journal.set_stage(ticket.run.id, "cancelled", describe(error))
        message = f"run {ticket.run.id} was cancelled: {describe(error)}"
        self.publish(Event(run_id=ticket.run.id, code="cancelled", message=message))
