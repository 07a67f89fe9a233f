"""The gate for commands from MQTT or the dashboard. A stop passes at once; the others are limited and act once."""

import asyncio
import hashlib
import json
import time
from collections.abc import Callable, Coroutine
from datetime import timedelta
from typing import Any

from stirwell.api import DeviceError, InputError
from stirwell.api.errors import RefusedError, describe
from stirwell.service.arrivals import Arrival
from stirwell.service.clock import Clock, ExpiredError
from stirwell.service.dispatch import Dispatcher
from stirwell.service.journal import CommandKey, Journal
from stirwell.service.parsing import parse, sound_id, sound_name, unpack
from stirwell_protocol import Notice, ProtocolError
from stirwell_protocol.codec import Codec
from stirwell_protocol.commands import QUERIES, STOPS, Command
from stirwell_protocol.messages import Reply

Answer = Callable[[str | None, Reply], None]
"""Takes the client's name, if it gave one."""

_BURST = 200
_PER_S = 100
_AT_ONCE = 50
_REPEAT_MARGIN = timedelta(minutes=1)
_CODES = {InputError: "bad_input", ProtocolError: "bad_input", RefusedError: "refused", ExpiredError: "expired"}
_BUSY = Notice(
    code="busy",
    message=f"over {_PER_S} commands a second, or {_AT_ONCE} at once, have come. Send this one again later.",
)


class _Allowance:
    """A token bucket that limits one kind of command, and the tasks that carry them out."""

    def __init__(self) -> None:
        self.tasks: set[asyncio.Task[None]] = set()
        self._tokens = float(_BURST)
        self._time_s = time.monotonic()

    def take(self) -> bool:
        now_s = time.monotonic()
        self._tokens = min(_BURST, self._tokens + _PER_S * (now_s - self._time_s))
        self._time_s = now_s
        if self._tokens < 1 or len(self.tasks) >= _AT_ONCE:
            return False
        self._tokens -= 1
        return True

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)


class Commands:
    def __init__(self, dispatcher: Dispatcher, journal: Journal, clock: Clock, complain: Callable[[str], None]) -> None:
        """`complain` publishes why an order has failed."""
        self._dispatcher = dispatcher
        self._journal = journal
        self._clock = clock
        self._complain = complain
        # These are apart, so that no flood of one kind keeps out another.
        self._orders = _Allowance()
        self._queries = _Allowance()
        self._noted_stops = _Allowance()
        self._in_hand: dict[CommandKey, str] = {}

    def receive(self, payload: bytes, codec: Codec, answer: Answer, *, may_order: bool = True) -> None:
        """Take one payload. A stop has acted when this returns, and any other command gets a task."""
        table: dict[str, Any] = {}

        def reply_with(reply: Reply) -> None:
            answer(sound_name(table, "client"), reply.model_copy(update={"id": sound_id(table)}))

        try:
            table = unpack(payload, codec)
            if may_order and table.get("command") in STOPS:
                self._stop(table, reply_with)
            else:
                self._admit(parse(table), may_order, reply_with)
        except (InputError, ProtocolError) as error:
            is_allowed = (self._orders if may_order else self._queries).take()
            reply_with(_failed(error) if is_allowed else Reply(error=_BUSY))
            if is_allowed and may_order:
                self._complain_of(_failed(error))

    async def drain(self) -> None:
        await asyncio.gather(*self._orders.tasks, *self._queries.tasks)

    def _admit(self, command: Command, may_order: bool, reply_with: Callable[[Reply], None]) -> None:
        is_query = command.command in QUERIES
        if not (is_query or may_order):
            raise InputError(f'"{command.command}" is no query. Publish it to the topic "command".')
        allowance = self._queries if is_query else self._orders
        if not allowance.take():
            reply_with(Reply(error=_BUSY))
        elif is_query:
            allowance.start(self._query(command, reply_with))
        else:
            allowance.start(self._order(command, self._dispatcher.note_arrival(command.command), reply_with))

    def _stop(self, table: dict[str, Any], reply_with: Callable[[Reply], None]) -> None:
        """Act on a pause or an abort, whatever else it holds and whichever id it has. It is checked only afterwards."""
        verb = table["command"]
        if reply_before := self._reply_if_repeated(table):
            # A client sends a stop until it is answered. That must not reach a job that has started since.
            if verb == "pause" and reply_before.run_id:
                self._try_stop(verb, reply_before.run_id)
            reply_with(reply_before)
            return
        reply = self._try_stop(verb, sound_name(table, "run_id"))
        may_note = self._noted_stops.take()  # a flood of stops still acts, but fills neither the journal nor the log
        try:
            stop = parse(table)
        except InputError as error:
            reply = _failed(InputError(f'this was taken as "{verb}", though it is faulty: {error}'))
        else:
            if may_note:
                self._remember_stop(stop, reply)
        reply_with(reply)
        if may_note:
            self._complain_of(reply)

    def _try_stop(self, verb: str, run_id: str | None) -> Reply:
        try:
            return self._dispatcher.stop(verb, run_id)
        except RefusedError as refusal:
            return _failed(refusal)

    def _reply_if_repeated(self, table: dict[str, Any]) -> Reply | None:
        """The reply to the stop that this one repeats. Only with `expires` can a repeat be told from a new stop."""
        known = self._journal.known((sound_name(table, "client") or "", sound_id(table) or ""))
        if known is None or known.arrived is None:
            return None
        try:
            stop = parse(table)
        except InputError:
            return None
        if stop.expires is None or _digest(stop) != known.digest:
            return None
        return known.reply if min(self._clock.now(), stop.expires) - known.arrived <= _REPEAT_MARGIN else None

    def _remember_stop(self, stop: Command, reply: Reply) -> None:
        """Note the stop's id, unless it is that of another order, which must still act only once."""
        known = self._journal.known(key := _key(stop))
        if stop.id and key not in self._in_hand and (known is None or known.digest == _digest(stop)):
            arrived = min(self._clock.now(), stop.expires) if stop.expires else None
            self._journal.remember(key, _digest(stop), reply, arrived)

    async def _query(self, query: Command, reply_with: Callable[[Reply], None]) -> None:
        try:
            reply = await self._dispatcher.answer(query)
        except Exception as error:
            reply = _failed(error)
        reply_with(reply)

    async def _order(self, command: Command, arrival: Arrival, reply_with: Callable[[Reply], None]) -> None:
        try:
            reply = await (self._obey_once if command.id else self._obey_if_fresh)(command, arrival)
        except Exception as error:
            reply = _failed(error)
        finally:
            arrival.finish()
        if reply:
            reply_with(reply)
            self._complain_of(reply)

    async def _obey_if_fresh(self, command: Command, arrival: Arrival) -> Reply | None:
        self._clock.require_fresh(command.expires)
        return await self._dispatcher.obey(command, arrival)

    async def _obey_once(self, command: Command, arrival: Arrival) -> Reply | None:
        """Put the command on disk, and only then act. None for a copy of one that is still being carried out."""
        key, digest = _key(command), _digest(command)
        known = self._journal.known(key)
        if self._in_hand.get(key, known.digest if known else None) not in (None, digest):
            raise RefusedError(f'the id "{command.id}" was used for another command. Give each command its own.')
        if key in self._in_hand:
            return None
        if known and known.reply:
            return known.reply
        if known:
            raise DeviceError(
                "the daemon restarted while it carried this command out. Its runs show what became of it."
            )
        self._clock.require_fresh(command.expires)
        self._in_hand[key] = digest
        try:
            await self._journal.claim(key, digest)
            try:
                reply = await self._dispatcher.obey(command, arrival)
            except Exception as error:
                reply = _failed(error)
            self._journal.remember(key, digest, reply)
            return reply
        finally:
            del self._in_hand[key]

    def _complain_of(self, reply: Reply) -> None:
        if reply.error:
            self._complain(reply.error.message)


def _key(command: Command) -> CommandKey:
    return command.client or "", command.id or ""


def _digest(command: Command) -> str:
    """Of all but `expires`, which a client changes when it repeats a command."""
    content = command.model_dump(exclude={"expires"}, exclude_defaults=True)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def _failed(error: Exception) -> Reply:
    code = next((code for kind, code in _CODES.items() if isinstance(error, kind)), "fault")
    return Reply(error=Notice(code=code, message=describe(error)[:1000].encode(errors="replace").decode()))
