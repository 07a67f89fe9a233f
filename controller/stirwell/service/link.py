"""The daemon's link to its broker, in one encoding.

Commands arrive on a connection that publishes nothing. So no outgoing message, however large, can delay a command or
make the broker close its connection. All that goes out uses the lanes of a `Publisher`.
"""

import asyncio
import contextlib
import hashlib
import logging
import socket
from collections.abc import AsyncIterator, Callable
from typing import Self

import aiomqtt

from stirwell.api import DeviceError
from stirwell.config import Config
from stirwell.service.broker_connection import BrokerConnection, Failure
from stirwell.service.commands import Commands
from stirwell.service.lane import Lane
from stirwell.service.publisher import Lanes, Publisher
from stirwell.waiting import alongside
from stirwell_protocol import Event, State
from stirwell_protocol.broker import TIMEOUT_S, Broker
from stirwell_protocol.codec import MSGPACK, Codec
from stirwell_protocol.messages import Message, SweepTaken
from stirwell_protocol.topics import Topics

_INCOMING = ("command", "query")
_LONG_KEEPALIVE_S = 1200  # a ping waits behind a large message

_log = logging.getLogger(__name__)


class Link:
    """Passes commands from the broker to `commands`, and messages from `send` to the broker.

    A `patient` link opens without its broker, unless that has turned it away. The event about a dropped message goes
    to `tell`, and by default out on this link alone.
    """

    def __init__(
        self,
        broker: Broker,
        config: Config,
        codec: Codec,
        commands: Commands,
        *,
        patient: bool,
        tell: Callable[[Event], None] | None = None,
    ) -> None:
        self.connected: bool | None = None
        """None until the first attempt has ended."""
        self._codec = codec
        self._commands = commands
        self._patient = patient
        self._topics = Topics(config.chamber, codec.prefix)
        self._first_attempt: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        place = f"{socket.gethostname()} {config.directory} {self._topics.of('')}"

        topics = [self._topics.of(kind) for kind in _INCOMING]
        self._incoming = BrokerConnection(broker, _client_id(f"{place} commands"), topics=topics)
        self._incoming.on_packet = self._receive
        self._incoming.on_connected = self._note_connection
        self._incoming.on_failure = self._on_outage

        will = aiomqtt.Will(self._topics.of(State.kind), codec.encode(State(state="offline")), qos=1, retain=True)
        self._outgoing = BrokerConnection(broker, _client_id(place), will=will)
        self._outgoing.on_connected = self._on_outgoing_connected
        self._outgoing.on_failure = self._on_failure

        self._large_lanes = []
        for purpose in ("results", "replies", "sweeps"):
            connection = BrokerConnection(broker, _client_id(f"{place} {purpose}"), keepalive_s=_LONG_KEEPALIVE_S)
            self._large_lanes.append(Lane(connection, self._topics, witness=self._incoming))
        lanes = Lanes(Lane(self._outgoing, self._topics, witness=self._incoming), *self._large_lanes)
        self._publisher = Publisher(codec, lanes, tell or self.send)

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        """Connect for the length of the block. Leaving it waits a few seconds at most for what is still to be sent."""
        async with contextlib.AsyncExitStack() as stack:
            for connection in (self._incoming, self._outgoing):
                await stack.enter_async_context(alongside(connection.keep_connected()))
            for lane in self._large_lanes:
                await stack.enter_async_context(alongside(lane.connect_when_needed()))
            await stack.enter_async_context(self._publisher.running())
            await self._first_attempt
            try:
                yield self
            finally:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._publisher.drain(), TIMEOUT_S if self.connected else 0)

    def send(self, message: Message) -> None:
        """Queue a message, without waiting. Sweeps have no JSON twin."""
        if self._codec is MSGPACK or not isinstance(message, SweepTaken):
            self._publisher.send(message)

    def _receive(self, packet: aiomqtt.Message) -> None:
        kind = self._topics.kind(packet.topic.value)
        # A retained command is an old one: it would start the motors at every connection.
        if kind in _INCOMING and packet.payload and not packet.retain:
            self._commands.receive(packet.payload, self._codec, self._publisher.answer, may_order=kind == "command")

    def _on_outgoing_connected(self) -> None:
        self._publisher.on_connected()
        self._note_connection()

    def _note_connection(self) -> None:
        if self._incoming.session and self._outgoing.session:
            self.connected = True
            if not self._first_attempt.done():
                self._first_attempt.set_result(None)

    def _on_outage(self, failure: Failure) -> None:
        for lane in self._large_lanes:  # with their rare pings, they would notice a dead link much later
            lane.connection.cut()
        self._on_failure(failure)

    def _on_failure(self, failure: Failure) -> None:
        if not self._first_attempt.done():
            if failure.hopeless or not self._patient:
                error = DeviceError(f"{failure.explanation} Leave mqtt.url out to use Stirwell's own.")
                self._first_attempt.set_exception(error)
                return
            self._first_attempt.set_result(None)
        if self.connected is not False and self._codec is MSGPACK:
            _log.warning("%s Measuring goes on, and the link is tried again.", failure.explanation)
        self.connected = False


def _client_id(place: str) -> str:
    """The same after a restart, so that the broker ends the old session, with its last will, before the new begins.

    It has the 23 letters and digits that every broker must accept.
    """
    return f"stirwell{hashlib.sha256(place.encode(errors='replace')).hexdigest()[:15]}"
