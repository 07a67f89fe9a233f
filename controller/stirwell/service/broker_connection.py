"""One of the daemon's connections to its broker. It is remade whenever it breaks."""

import asyncio
import contextlib
import math
import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import aiomqtt

from stirwell_protocol import ProtocolError
from stirwell_protocol.broker import KEEPALIVE_S, Broker, raise_if_cancelled

_RETRY_S = 1.0
_FIRST_RETRY_S = 0.1


@dataclass(frozen=True)
class Failure:
    """Why a connection broke, or could not be made."""

    explanation: str
    hopeless: bool
    """Trying again cannot help, as with a wrong password."""


class BrokerConnection:
    """It connects while `keep_connected` runs. Its owner sets the three callbacks that it needs before that."""

    def __init__(
        self,
        broker: Broker,
        identifier: str,
        *,
        topics: Sequence[str] = (),
        will: aiomqtt.Will | None = None,
        keepalive_s: int = KEEPALIVE_S,
    ) -> None:
        self.on_connected: Callable[[], None] = lambda: None
        self.on_failure: Callable[[Failure], None] = lambda failure: None
        self.on_packet: Callable[[aiomqtt.Message], None] = lambda packet: None
        self.session: aiomqtt.Client | None = None
        """A new object after each reconnection, and None while the broker is away."""
        self._broker = broker
        self._identifier = identifier
        self._topics = topics
        self._will = will
        self._keepalive_s = keepalive_s
        self._is_up = asyncio.Event()
        self._publishing: asyncio.Timeout | None = None

    async def keep_connected(self) -> None:
        while True:
            try:
                await self._run_session()
            except aiomqtt.MqttError as error:
                failure = Failure(self._broker.explain(error), hopeless=self._broker.objection(error) is not None)
            except ProtocolError as error:
                failure = Failure(str(error), hopeless=True)
            finally:
                was_connected = self.session is not None
                self._forget_session()
            raise_if_cancelled()
            self.on_failure(failure)
            await asyncio.sleep(_FIRST_RETRY_S if was_connected else _RETRY_S)

    async def wait_until_connected(self) -> aiomqtt.Client:
        while not (self.session and self._is_up.is_set()):
            await self._is_up.wait()
        return self.session

    async def publish(self, topic: str, payload: bytes, *, qos: int, retain: bool, limit_s: float) -> bool:
        """Try once, and return whether the broker took the message. If it did not, the connection is remade."""
        session = await self.wait_until_connected()
        delivered = False
        try:
            with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(limit_s) as self._publishing:
                    await session.publish(topic, payload, qos, retain, timeout=math.inf)
                delivered = True
        finally:
            self._publishing = None
            if not delivered and session is self.session:
                self.cut()
        return delivered

    def cut(self) -> None:
        """Break the connection at once. A polite goodbye would wait behind a message that is half sent."""
        self._is_up.clear()
        if self.session and (stream := self.session._client.socket()):  # aiomqtt has no public way
            with contextlib.suppress(OSError):
                stream.shutdown(socket.SHUT_RDWR)  # type: ignore[attr-defined]

    async def _run_session(self) -> None:
        async with self._broker.client(self._will, self._identifier, self._keepalive_s) as session:
            if self._topics:
                await session.subscribe([(topic, 1) for topic in self._topics])
            raise_if_cancelled()
            self.session = session
            self._is_up.set()
            self.on_connected()
            async for packet in session.messages:  # it raises when the connection breaks
                self.on_packet(packet)

    def _forget_session(self) -> None:
        self.session = None
        self._is_up.clear()
        if self._publishing and not self._publishing.expired():  # aiomqtt would wait on for the acknowledgement
            self._publishing.reschedule(0)
