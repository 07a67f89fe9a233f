"""A client's connection to one chamber. It is remade whenever it breaks, and knows when to give the chamber up."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Callable
from typing import Self, TypeVar

import aiomqtt

from stirwell_protocol.broker import Broker, raise_if_cancelled
from stirwell_protocol.codec import ProtocolError, decode
from stirwell_protocol.messages import Message, State
from stirwell_protocol.topics import Topics

T = TypeVar("T")

HEARTBEAT_S = 2.0
"""A chamber repeats its state at least this often."""

_RETRY_S = 0.5
_AFTER_A_WILL = 1 / 6  # of the patience: the broker has then seen the chamber go, but it may be back at once


class Connection:
    """It passes each message to `hear`. The chamber counts as lost after `patience_s` without a state."""

    def __init__(self, broker: Broker, chamber: str, patience_s: float, hear: Callable[[Message], None]) -> None:
        self.name = f"client-{secrets.token_hex(6)}"
        self.patience_s = patience_s
        self._broker = broker
        self._topics = Topics(chamber)
        self._hear = hear
        self._kinds = ("state", "result", "progress", "event", f"reply/{self.name}")
        self._mqtt: aiomqtt.Client | None = None
        self._news = asyncio.Event()
        self._note_heartbeat()

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        task = asyncio.create_task(self._keep_connected())
        try:
            await self.until(lambda: self._mqtt)
            yield self
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def publish(self, kind: str, payload: bytes) -> None:
        """Publish once the broker is there. A failure is not reported: the caller repeats until it is answered."""
        with contextlib.suppress(aiomqtt.MqttError):
            mqtt = await self.until(lambda: self._mqtt)
            await mqtt.publish(self._topics.of(kind), payload, qos=1)

    def require_chamber(self) -> None:
        """Raise ProtocolError if the chamber is lost."""
        if time.monotonic() >= self._deadline_s:
            raise ProtocolError(self._why_lost)

    async def until(self, find: Callable[[], T | None]) -> T:
        """Wait until `find` returns something, and return that. Raise ProtocolError if the chamber is lost first."""
        while (found := find()) is None:
            self.require_chamber()
            news = self._news
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._deadline_s - time.monotonic()):
                    await news.wait()
        return found

    async def _keep_connected(self) -> None:
        was_connected = False
        while True:
            try:
                async with self._broker.client() as mqtt:
                    await mqtt.subscribe([(self._topics.of(kind), 1) for kind in self._kinds])
                    raise_if_cancelled()
                    self._mqtt = mqtt
                    was_connected = True
                    self._announce()
                    async for packet in mqtt.messages:
                        if (kind := self._topics.kind(packet.topic.value)) in self._kinds and packet.payload:
                            self._take(decode(kind.partition("/")[0], packet.payload))
            except aiomqtt.MqttError as error:
                raise_if_cancelled()
                self._why_lost = self._broker.explain(error)
                if not was_connected:
                    return self._lose(self._why_lost, 0)
                if self._mqtt:  # a broker that shuts down sends every last will first
                    self._deadline_s = self._heard_s + self.patience_s
            except ProtocolError as error:
                return self._lose(str(error), 0)
            finally:
                self._mqtt = None
            await asyncio.sleep(_RETRY_S)

    def _take(self, message: Message) -> None:
        if isinstance(message, State) and message.state == "offline":
            offline = f'chamber "{self._topics.chamber}" is offline. Start its daemon with: stirwell serve.'
            self._lose(offline, 0 if message.time else _AFTER_A_WILL * self.patience_s)
        elif isinstance(message, State):
            self._note_heartbeat()
        self._hear(message)
        self._announce()

    def _note_heartbeat(self) -> None:
        self._heard_s = time.monotonic()
        self._deadline_s = self._heard_s + self.patience_s
        self._why_lost = f'chamber "{self._topics.chamber}" has been silent for {self.patience_s:g} s.'

    def _lose(self, why: str, within_s: float) -> None:
        """Count the chamber as lost unless a state comes within that time."""
        self._deadline_s = min(self._deadline_s, time.monotonic() + within_s)
        self._why_lost = why
        self._announce()

    def _announce(self) -> None:
        """Wake all who wait in `until`."""
        self._news.set()
        self._news = asyncio.Event()
