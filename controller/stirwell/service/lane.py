"""Delivering messages over one connection, and telling a message that is refused from a broker that is away."""

import asyncio
import contextlib
import math

from stirwell.service.broker_connection import BrokerConnection
from stirwell.service.outbox import Outgoing
from stirwell_protocol.topics import RETAINED, Topics

_TRIES = 3
_CONNECTING_LIMIT_S = 10.0
_SHORTEST_LIMIT_S = 10.0
_SLOWEST_BYTES_PER_S = 4000


class Lane:
    """A connection that publishes one message at a time. It connects when it is first needed.

    MQTT 3.1.1 has no way to refuse a message: the broker just closes the connection, as it does in an outage. The
    `witness` is a connection that publishes nothing. If that one stayed up, the message was the cause.
    """

    def __init__(self, connection: BrokerConnection, topics: Topics, witness: BrokerConnection) -> None:
        self.connection = connection
        self._topics = topics
        self._witness = witness
        self._needed = asyncio.Event()
        self._smallest_refused_bytes = math.inf

    async def connect_when_needed(self) -> None:
        await self._needed.wait()
        await self.connection.keep_connected()

    async def deliver(self, message: Outgoing) -> bool:
        """Wait out any outage. Return False if the broker is there and does not take the message."""
        self._needed.set()
        size_bytes = len(message.payload)
        tries_left = 1 if size_bytes >= self._smallest_refused_bytes else _TRIES
        while tries_left:
            witness_before = self._witness.session
            if await self._connects() and await self._publish(message):
                if size_bytes >= self._smallest_refused_bytes:
                    self._smallest_refused_bytes = math.inf
                return True
            await self._connects()  # by then, the witness has noticed an outage too
            if witness_before is not None and witness_before is self._witness.session:
                tries_left -= 1
        self._smallest_refused_bytes = min(self._smallest_refused_bytes, size_bytes)
        return False

    async def _connects(self) -> bool:
        """Wait for the connection, but not for ever: a broker may limit the number of its clients."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_CONNECTING_LIMIT_S):
                await self.connection.wait_until_connected()
                return True
        return False

    async def _publish(self, message: Outgoing) -> bool:
        return await self.connection.publish(
            self._topics.of(message.kind),
            message.payload,
            qos=0 if message.kind == "progress" else 1,
            retain=message.kind in RETAINED,
            limit_s=_SHORTEST_LIMIT_S + len(message.payload) / _SLOWEST_BYTES_PER_S,
        )
