"""A test bench's side of the protocol."""

import asyncio
import contextlib
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator
from datetime import datetime, timedelta
from functools import partial
from typing import Any, Self

import aiomqtt

from stirwell_protocol.broker import TIMEOUT_S, Broker, Login
from stirwell_protocol.codec import MSGPACK, ProtocolError, decode
from stirwell_protocol.commands import LARGEST_BYTES, QUERIES
from stirwell_protocol.connection import HEARTBEAT_S, Connection
from stirwell_protocol.messages import Message, Notice, Reply, Result, RunRecord, RunSummary, State, StoredSweep

LOCAL = str(Broker())
PATIENCE_S = 30.0

_MOST_UNREAD = 1000
_BUSY_S = 0.1


class CommandError(ProtocolError):
    """The chamber did not carry out a command, or a run will never have a result."""

    def __init__(self, error: Notice) -> None:
        super().__init__(error.message)
        self.code = error.code


class Client:
    """A connection to one chamber.

    Every call raises ProtocolError once the chamber is lost, and works again when it is back.
    """

    def __init__(self, broker: Broker, chamber: str, patience_s: float) -> None:
        self.chamber = chamber
        self._link = Connection(broker, chamber, patience_s, self._hear)
        self._unread: deque[Message] = deque(maxlen=_MOST_UNREAD)
        self._replies: dict[str | None, Reply | None] = {}
        self._results: deque[Result] = deque(maxlen=8)
        self._state: State | None = None
        self._clock: tuple[datetime, float] | None = None

    @contextlib.asynccontextmanager
    async def _open(self) -> AsyncIterator[Self]:
        async with self._link.open():
            yield self

    async def measure(self, /, target: str | None = None, **request: Any) -> Result:
        """Start a job and wait for its result. One with a manual step waits until somebody confirms that."""
        return await self.result(await self.start(target, **request))

    async def start(self, /, target: str | None = None, **request: Any) -> str:
        """Begin a job or queue it, and return its id. The keywords are the fields of `Request`."""
        return await self._order("start", target=target, **request)

    async def prompt(self, run_id: str) -> str | None:
        """Wait until that job asks a person to do something, and return the request. None if the job ends first."""
        state = await self.state()
        while run_id in (state.run_id, *state.queue):
            if state.run_id == run_id and state.prompt:
                return state.prompt
            state = await self._link.until(partial(self._state_after, state))
        return None

    async def resume(
        self, run_id: str | None = None, *, confirm_zero: bool = False, accept_change: bool = False
    ) -> str:
        """Carry on with a run that was cut short; by default the latest."""
        return await self._order("resume", run_id=run_id, confirm_zero=confirm_zero, accept_change=accept_change)

    async def pause(self) -> str:
        """Ramp the motors down and hold the job and the queue. Returns the job's id."""
        return await self._order("pause")

    async def continue_(self) -> str:
        """Carry on after a pause or an opened door."""
        return await self._order("continue")

    async def confirm(self) -> str:
        """Say that what the state's `prompt` asks for is done."""
        return await self._order("confirm")

    async def abort(self, run_id: str | None = None) -> str:
        """End that run, or take it off the queue. Without an id, end the present one and empty the queue."""
        return await self._order("abort", run_id=run_id)

    async def reset(self) -> None:
        """Clear an emergency stop whose button has been released."""
        await self._ask("reset")

    async def state(self) -> State:
        """Ask the chamber for its present state."""
        await self._ask("status")
        assert self._state
        return self._state

    async def runs(self) -> list[RunSummary]:
        """List the chamber's runs and queued jobs, oldest first."""
        return (await self._ask("runs")).runs or []

    async def run(self, run_id: str) -> RunRecord:
        """Fetch all of a run file but its sweeps."""
        record = (await self._ask("run", run_id=run_id)).run
        assert record
        return record

    async def sweeps(self, run_id: str, after_position: int = 0) -> AsyncIterator[StoredSweep]:
        """The samples that the run file holds by now."""
        while page := (await self._ask("sweeps", run_id=run_id, after_position=after_position)).sweeps:
            for sweep in page:
                yield sweep
            after_position = page[-1].position

    async def receive(self) -> Message:
        """The next state, progress, event or result, of the last 1000. The retained ones come first."""
        return await self._link.until(lambda: self._unread.popleft() if self._unread else None)

    async def result(self, run_id: str) -> Result:
        """Wait until that run has ended. Its result is fetched if the message was missed."""
        state = None
        while True:
            state = await self._link.until(partial(self._state_without, run_id, state))
            if result := self._heard_result(run_id):
                return result
            try:
                record = await self.run(run_id)
            except ProtocolError:  # a foreground run publishes its result and leaves, without an answer
                if result := self._heard_result(run_id):
                    return result
                raise
            if record.status == "ended":
                return Result.model_validate(record.facts["result"])
            if record.status in ("cancelled", "interrupted"):
                cause = f"{record.status}: {record.reason}" if record.reason else f"{record.status}."
                raise CommandError(Notice(code=record.status, message=f"run {run_id} was {cause}"))

    def _heard_result(self, run_id: str) -> Result | None:
        return next((result for result in reversed(self._results) if result.run_id == run_id), None)

    def _state_after(self, known: State) -> State | None:
        return None if self._state is known else self._state

    def _state_without(self, run_id: str, known: State | None) -> State | None:
        state = self._state
        return state if state and state is not known and run_id not in (state.run_id, *state.queue) else None

    def _hear(self, message: Message) -> None:
        if isinstance(message, Reply):
            if message.id in self._replies:
                self._replies[message.id] = message
            return
        if isinstance(message, Result):
            self._results.append(message)
        elif isinstance(message, State):
            if not message.time:  # a last will says nothing of the runs
                return
            self._state = message
            self._clock = (datetime.fromisoformat(message.time), time.monotonic())
            if message.state != "finished":  # a run that is being resumed has an outdated result
                self._results = deque((r for r in self._results if r.run_id != message.run_id), self._results.maxlen)
        self._unread.append(message)

    async def _order(self, verb: str, **keys: Any) -> str:
        return str((await self._ask(verb, **keys)).run_id)

    async def _ask(self, verb: str, **keys: Any) -> Reply:
        """Send a command until it is answered, always under one id. It expires when the client gives up."""
        command = {**keys, "version": 1, "command": verb, "id": secrets.token_hex(8), "client": self._link.name}
        deadline_s = time.monotonic() + self._link.patience_s
        try:
            while time.monotonic() < deadline_s:
                if reply := await self._attempt(command, deadline_s):
                    if reply.error:
                        raise CommandError(reply.error)
                    return reply
        finally:
            self._replies.pop(command["id"], None)
        self._link.require_chamber()
        raise ProtocolError(f'chamber "{self.chamber}" did not answer "{verb}". Check that this user may command it.')

    async def _attempt(self, command: dict[str, Any], deadline_s: float) -> Reply | None:
        self._link.require_chamber()
        chamber_time, heard_s = await self._link.until(lambda: self._clock)
        expires = chamber_time + timedelta(seconds=deadline_s - heard_s)
        self._replies[command["id"]] = None
        payload = _packed(command | {"expires": expires.isoformat()})
        await self._link.publish("query" if command["command"] in QUERIES else "command", payload)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(TIMEOUT_S, deadline_s - time.monotonic())):
                reply = await self._link.until(lambda: self._replies[command["id"]])
                if not reply.error or reply.error.code not in ("busy", "expired"):
                    return reply
                await asyncio.sleep(_BUSY_S if reply.error.code == "busy" else HEARTBEAT_S)
        return None


def _packed(command: dict[str, Any]) -> bytes:
    """Pack a command. One that the chamber could not unpack is refused here, since it would get no answer."""
    try:
        MSGPACK.load(payload := MSGPACK.dump(command))
    except (TypeError, ValueError, OverflowError) as error:
        message = f"a command may hold only text, plain numbers, lists, and maps with text as keys ({error})."
    else:
        if len(payload) <= LARGEST_BYTES:
            return payload
        message = f"a command may hold {LARGEST_BYTES} bytes, and this one has {len(payload)}."
    raise CommandError(Notice(code="bad_input", message=message))


async def chambers(url: str = LOCAL, login: Login | None = None) -> dict[str, State]:
    """The latest state of each chamber that the broker knows."""
    broker = Broker.parse(url, login)
    states = {}
    try:
        async with broker.client() as mqtt:
            await mqtt.subscribe("stirwell/+/state", qos=1)
            with contextlib.suppress(TimeoutError):
                # Retained messages follow a subscription at once, and nothing marks the last of them.
                async with asyncio.timeout(TIMEOUT_S / 2) as deadline:
                    async for packet in mqtt.messages:
                        if packet.topic.matches("stirwell/+/state") and packet.payload:
                            if (name := packet.topic.value.split("/")[1]) not in states:
                                deadline.reschedule(asyncio.get_running_loop().time() + 0.3)
                            states[name] = _state_in(packet.payload)
    except aiomqtt.MqttError as error:
        raise ProtocolError(broker.explain(error)) from None
    return dict(sorted(states.items()))


def _state_in(payload: bytes) -> State:
    """Decode a state. One that cannot be understood becomes `unknown`, so that it does not hide the others."""
    try:
        return State.model_validate(decode(State.kind, payload))
    except ProtocolError as error:
        return State(state="unknown", detail=str(error))


@contextlib.asynccontextmanager
async def connect(
    url: str = LOCAL, chamber: str | None = None, *, login: Login | None = None, patience_s: float = PATIENCE_S
) -> AsyncIterator[Client]:
    """Connect to a chamber, whose name may be left out when the broker knows only one.

    After `patience_s` of silence the chamber counts as lost.
    """
    states = await chambers(url, login)
    if chamber is None and len(states) == 1:
        (chamber,) = states
    if chamber is None or chamber not in states:
        known = ", ".join(f"{name} ({state.state})" for name, state in states.items())
        remedy = f"Name one of these: {known}." if states else "It knows none. Start one with: stirwell serve."
        which = f'no chamber "{chamber}"' if chamber else "no single chamber"
        raise ProtocolError(f"the broker at {url} has {which}. {remedy}")
    async with Client(Broker.parse(url, login), chamber, patience_s)._open() as client:
        yield client
