"""One of the daemon's connections to its broker, in one encoding. It is remade whenever it breaks."""

import asyncio
import contextlib
import hashlib
import logging
import socket
from collections.abc import AsyncIterator
from typing import Self

import aiomqtt

from stirwell.api import DeviceError
from stirwell.config import Config
from stirwell.service.commands import Commands
from stirwell.service.outbox import Letter, Outbox
from stirwell.waiting import alongside
from stirwell_protocol import ProtocolError, State
from stirwell_protocol.broker import TIMEOUT_S, Broker
from stirwell_protocol.codec import MSGPACK, Codec
from stirwell_protocol.messages import Message, Reply, SweepTaken
from stirwell_protocol.topics import RETAINED, Topics

_RETRY_S = 1.0

_log = logging.getLogger(__name__)


class Link:
    def __init__(self, broker: Broker, config: Config, codec: Codec, commands: Commands, *, patient: bool) -> None:
        """A patient one starts without its broker, unless that has turned it away."""
        self._broker, self._codec, self._commands, self._patient = broker, codec, commands, patient
        self._topics = Topics(config.chamber, codec.prefix)
        # The same after a restart, so that the broker ends the old session, with its last will, before the new begins.
        place = f"{socket.gethostname()} {config.directory} {self._topics.of('')}"
        self._identifier = f"stirwell{hashlib.sha256(place.encode(errors='replace')).hexdigest()[:15]}"
        self._outbox = Outbox()
        self._retained: dict[str, Letter] = {}
        self.connected: bool | None = None
        self._replies = 0
        self._first_attempt: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        async with alongside(self._keep_connected()):
            await self._first_attempt
            try:
                yield self
            finally:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._outbox.emptied.wait(), TIMEOUT_S if self.connected else 0)

    def send(self, message: Message) -> None:
        if self._codec is MSGPACK or not isinstance(message, SweepTaken):
            self._outbox.put(letter := Letter(message.kind, self._codec.encode(message)))
            if letter.kind in RETAINED:
                self._retained[letter.kind] = letter

    def _answer(self, client: str | None, reply: Reply) -> None:
        if client:
            self._replies += 1
            payload = self._codec.encode(reply.model_copy(update={"sequence": self._replies}))
            self._outbox.put(Letter(f"{reply.kind}/{client}", payload))

    async def _keep_connected(self) -> None:
        will = aiomqtt.Will(self._topics.of(State.kind), self._codec.encode(State(state="offline")), qos=1, retain=True)
        while True:
            try:
                async with self._broker.client(will, self._identifier) as mqtt, asyncio.TaskGroup() as tasks:
                    await mqtt.subscribe([(self._topics.of(kind), 1) for kind in ("command", "query")])
                    self._on_connected()
                    tasks.create_task(self._receive(mqtt))
                    await self._transmit(mqtt)
            except* aiomqtt.MqttError as errors:
                self._on_lost(
                    self._broker.explain(errors.exceptions[0]), bool(self._broker.objection(errors.exceptions[0]))
                )
            except* ProtocolError as errors:
                self._on_lost(str(errors.exceptions[0]), hopeless=True)
            await asyncio.sleep(_RETRY_S)

    def _on_connected(self) -> None:
        self.connected = True
        if not self._first_attempt.done():
            self._first_attempt.set_result(None)
        for letter in self._retained.values():  # a restarted broker has forgotten them, or holds the last will
            self._outbox.remove(letter)
            self._outbox.put(letter)

    def _on_lost(self, explanation: str, hopeless: bool) -> None:
        if not self._first_attempt.done() and (hopeless or not self._patient):
            self._first_attempt.set_exception(DeviceError(f"{explanation} Leave mqtt.url out to use Stirwell's own."))
            return
        if not self._first_attempt.done():
            self._first_attempt.set_result(None)
        if self.connected is not False and self._codec is MSGPACK:
            _log.warning("%s Measuring goes on, and the link is tried again.", explanation)
        self.connected = False

    async def _transmit(self, mqtt: aiomqtt.Client) -> None:
        while letter := await self._outbox.oldest():
            topic, qos = self._topics.of(letter.kind), int(letter.kind != "progress")
            await mqtt.publish(topic, letter.payload, qos, retain=letter.kind in RETAINED)
            self._outbox.remove(letter)

    async def _receive(self, mqtt: aiomqtt.Client) -> None:
        async for packet in mqtt.messages:
            kind = self._topics.kind(packet.topic.value)
            # A retained command is an old one: it would start the motors at every connection.
            if kind in ("command", "query") and packet.payload and not packet.retain:
                self._commands.receive(packet.payload, self._codec, self._answer, may_order=kind == "command")
