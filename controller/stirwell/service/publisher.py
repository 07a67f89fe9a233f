"""All that a link sends: in order while the broker keeps up, and the urgent messages first when it does not.

MQTT cannot interrupt a message, so whatever may be large has a lane of its own. Every message but the reply to a query
for data passes through one outbox, in order. A small one is sent from there, and the others are handed to their lanes.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from stirwell.service.lane import Lane
from stirwell.service.outbox import Outbox, Outgoing
from stirwell.waiting import alongside
from stirwell_protocol import Event, Notice, State
from stirwell_protocol.codec import Codec
from stirwell_protocol.messages import Message, Reply

_SMALL_BYTES = 16_000
_MOST_DATA_REPLIES = 50
_ENCODING_SLICE_S = 0.002
_ENCODING_PAUSE_S = 0.001
_WARNING_INTERVAL_S = 60.0
# How long the order of sending is kept, before the link counts as slow and the urgent messages overtake.
_WAIT_FOR_SWEEPS_S = 2.0
_WAIT_FOR_EVENT_S = 0.5
_WAIT_FOR_RESULT_S = 1.0
_WAIT_FOR_LAST_RESULT_S = 3.0
_WAIT_FOR_OLD_STATES_S = 1.0
_BEHIND_S = 5.0

_REFUSED = "the broker does not take it. Check its limits (max_packet_size, max_connections), and the link."
_OVERFLOWED = "too many messages wait for the broker, which is away or slow."

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lanes:
    states: Lane
    """States and all other small messages. It has the last will, so that no state can arrive after that."""
    results: Lane
    """Results, and any other large message."""
    replies: Lane
    """Replies that hold runs or sweeps."""
    sweeps: Lane
    """Sweeps, and any large progress or event."""


class Publisher:
    """It takes messages without waiting, and delivers them while it is `running`."""

    def __init__(self, codec: Codec, lanes: Lanes, tell: Callable[[Event], None]) -> None:
        self._codec = codec
        self._lanes = lanes
        self._tell = tell
        self._to_encode: asyncio.Queue[tuple[str, Message]] = asyncio.Queue()
        self._outbox = Outbox(self._on_overflow)
        self._results = Outbox(self._on_overflow)
        self._sweeps = Outbox(self._on_overflow)
        self._data_replies: asyncio.Queue[tuple[str, Reply]] = asyncio.Queue()
        self._data_replies_under_way: list[tuple[str, Reply]] = []
        self._reply_count = 0
        self._latest_state: State | None = None
        self._retained_result: Outgoing | None = None
        self._announced_jobs: list[str] = []
        self._state_is_altered = False
        self._connected_s = time.monotonic()
        self._last_warnings: dict[str, tuple[str | None, float]] = {}

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with (
            alongside(self._encode_all()),
            alongside(self._dispatch()),
            alongside(self._send_results()),
            alongside(self._send_replies()),
            alongside(self._send_sweeps()),
        ):
            yield

    def send(self, message: Message) -> None:
        if isinstance(message, State):
            self._latest_state = message
        self._to_encode.put_nowait((message.kind, message))

    def answer(self, client: str | None, reply: Reply) -> None:
        """Send a reply, if its command named a client."""
        if not client:
            return
        if reply.runs is None and reply.run is None and reply.sweeps is None:
            self._to_encode.put_nowait((f"{reply.kind}/{client}", self._numbered(reply)))
        elif reply.id is not None and (client, reply) in self._data_replies_under_way:
            return  # a client repeats its query while the answer is on its way
        elif len(self._data_replies_under_way) >= _MOST_DATA_REPLIES:
            busy = Notice(code="busy", message=f"{_MOST_DATA_REPLIES} replies wait for the broker. Ask again later.")
            self.answer(client, Reply(id=reply.id, error=busy))
        else:
            self._data_replies_under_way.append((client, reply))
            self._data_replies.put_nowait((client, reply))

    def on_connected(self) -> None:
        """Send the retained messages again: a restarted broker has forgotten them, or holds the last will."""
        self._connected_s = time.monotonic()
        if self._retained_result and not any(message.kind == "result" for message in self._results):
            self._results.put(self._retained_result)
        self._repeat_state()

    async def drain(self) -> None:
        """Wait until all that was sent has been delivered or dropped."""
        await self._to_encode.join()
        for outbox in (self._outbox, self._results, self._sweeps):
            await outbox.wait_until_empty()
        await self._data_replies.join()

    async def _encode_all(self) -> None:
        while True:
            kind, message = await self._to_encode.get()
            if encoded := await self._encode(kind, message):
                self._outbox.put(encoded)
            self._to_encode.task_done()

    async def _encode(self, kind: str, message: Message) -> Outgoing | None:
        """Encode with pauses, in which a stop can act. A thread would not do: the encoders hold Python's lock."""
        pieces = []
        slice_began_s = time.monotonic()
        try:
            for piece in self._codec.encode_in_pieces(message):
                pieces.append(piece)
                if time.monotonic() - slice_began_s > _ENCODING_SLICE_S:
                    await asyncio.sleep(_ENCODING_PAUSE_S)
                    slice_began_s = time.monotonic()
        except (TypeError, ValueError, OverflowError) as error:
            self._warn(kind, message.run_id, f"it cannot be written as {self._codec.name} ({error!a}).")
            return None
        return Outgoing(kind, b"".join(pieces), message.run_id, message if isinstance(message, State) else None)

    async def _dispatch(self) -> None:
        while True:
            await self._lanes.states.connection.wait_until_connected()
            message = await self._outbox.oldest()
            is_large = len(message.payload) > _SMALL_BYTES
            if self._waited_s(message) > _WAIT_FOR_OLD_STATES_S and self._outbox.oldest_is_superseded():
                pass  # the link is too slow to tell every step
            elif message.state:
                await self._send_state(message, message.state)
            elif message.kind == "sweep" or (message.kind == "progress" and is_large):
                self._sweeps.put(message)
            elif message.kind == "event" and is_large:  # `started`, with the frequencies that the sweeps need
                self._sweeps.put(message)
                await self._wait_for_sweeps(_WAIT_FOR_EVENT_S)
            elif message.kind == "result" or is_large:
                self._results.put(message)
                await self._results.wait_until_empty(_WAIT_FOR_RESULT_S)
            else:
                await self._deliver(self._lanes.states, message)
            self._outbox.remove(message)

    def _waited_s(self, message: Outgoing) -> float:
        """How long it has waited while the broker was there."""
        return time.monotonic() - max(message.queued_s, self._connected_s)

    async def _wait_for_sweeps(self, limit_s: float) -> None:
        """Let the sweeps' lane empty first, unless it has fallen behind already."""
        oldest = next(iter(self._sweeps), None)
        if oldest and self._waited_s(oldest) < _BEHIND_S:
            await self._sweeps.wait_until_empty(limit_s)

    async def _send_state(self, message: Outgoing, state: State) -> None:
        """Clients wait for a job until no state names it, so it stays named while its result is on its way."""
        self._state_is_altered = False
        if state.state == "offline":
            await self._results.wait_until_empty(_WAIT_FOR_LAST_RESULT_S)
        elif awaited := self._jobs_to_keep_in(state):
            self._state_is_altered = True
            state = _still_naming(awaited, state)
            message = Outgoing(state.kind, self._codec.encode(state), state.run_id)
        self._announced_jobs = _jobs_in(state)
        await self._deliver(self._lanes.states, message)

    def _jobs_to_keep_in(self, state: State) -> list[str]:
        undelivered = {message.run_id for message in self._results if message.kind == "result"}
        return [job for job in self._announced_jobs if job in undelivered and job not in _jobs_in(state)]

    async def _send_results(self) -> None:
        while True:
            message = await self._results.oldest()
            if message.kind == "result":  # a client may stop listening at the result
                await self._wait_for_sweeps(_WAIT_FOR_SWEEPS_S)
            delivered = await self._deliver(self._lanes.results, message)
            self._results.remove(message)
            if message.kind == "result":
                self._retained_result = message if delivered else None
                if self._state_is_altered:
                    self._repeat_state()

    async def _send_sweeps(self) -> None:
        while True:
            message = await self._sweeps.oldest()
            await self._deliver(self._lanes.sweeps, message)
            self._sweeps.remove(message)

    async def _send_replies(self) -> None:
        while True:
            client, reply = await self._data_replies.get()
            message = await self._encode(f"{reply.kind}/{client}", self._numbered(reply))
            if message is None or not await self._deliver(self._lanes.replies, message):
                why = "the reply could not be sent. It may be larger than the broker allows (max_packet_size)."
                self.answer(client, Reply(id=reply.id, error=Notice(code="undeliverable", message=why)))
            self._data_replies_under_way.pop(0)
            self._data_replies.task_done()

    async def _deliver(self, lane: Lane, message: Outgoing) -> bool:
        delivered = await lane.deliver(message)
        if not delivered:
            self._warn(message.kind, message.run_id, f"it holds {len(message.payload)} bytes, and {_REFUSED}")
        return delivered

    def _numbered(self, reply: Reply) -> Reply:
        self._reply_count += 1
        return reply.model_copy(update={"sequence": self._reply_count})

    def _repeat_state(self) -> None:
        if self._latest_state:
            self.send(self._latest_state)

    def _on_overflow(self, message: Outgoing) -> None:
        if message.kind not in ("state", "progress"):  # the next one says it all
            self._warn(message.kind, message.run_id, _OVERFLOWED)

    def _warn(self, topic_kind: str, run_id: str | None, why: str) -> None:
        """Tell of a dropped message: once a minute for each kind and run, since the next sweep will fare no better."""
        kind = topic_kind.partition("/")[0]
        now_s = time.monotonic()
        if kind in self._last_warnings:
            last_run_id, last_s = self._last_warnings[kind]
            if last_run_id == run_id and now_s - last_s < _WARNING_INTERVAL_S:
                return
        self._last_warnings[kind] = (run_id, now_s)
        text = f'an MQTT message "{self._codec.prefix}{kind}" was dropped: {why} Run files are not affected.'
        _log.warning("%s", text)
        self._tell(Event(code="message_dropped", message=text, run_id=run_id))


def _jobs_in(state: State) -> list[str]:
    return [state.run_id, *state.queue] if state.run_id else list(state.queue)


def _still_naming(jobs: list[str], state: State) -> State:
    """The state with these jobs in it. Unless the chamber is idle, they join the queue, which hides nothing."""
    if state.state == "idle" and state.run_id is None:
        return state.model_copy(update={"state": "finished", "run_id": jobs[0], "queue": [*jobs[1:], *state.queue]})
    return state.model_copy(update={"queue": [*jobs, *state.queue]})
