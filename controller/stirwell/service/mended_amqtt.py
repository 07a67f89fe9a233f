"""amqtt 0.12's broker, with three faults mended. All use of that library's private parts is here."""

import asyncio
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

_DISCONNECT = (b"\xe0", b"\x00")
_LINGER_TURNS = 20


class MendedBroker(Broker):  # type: ignore[misc]
    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        await self.external_connected(_LingeringReader(reader), StreamWriterAdapter(writer), listener_name)

    async def _publish_retained_messages_for_subscription(self, subscription: tuple[str, int], session: Any) -> None:
        """Send a client only its own retained messages. amqtt also sends those of other clients' subscriptions."""
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _broadcast_message(
        self, session: Any, topic: str, data: bytes | None, force_qos: int | None = None
    ) -> None:
        await super()._broadcast_message(session, topic, _QuietPayload(data) if data else data, force_qos)


class _QuietPayload(bytes):
    """A payload with a short `repr`.

    amqtt spells out every payload for its log, even when that is off. For a large sweep, this would keep the event
    loop, and with it a stop, waiting for tens of milliseconds.
    """

    def __repr__(self) -> str:
        return f"<{len(self)} bytes>"


class _LingeringReader(StreamReaderAdapter):  # type: ignore[misc]
    """A reader that reports a client's leaving a little late.

    When a client leaves, amqtt drops what it has not yet passed on, such as an abort from mosquitto_pub.
    """

    _last = b""

    async def read(self, n: int = -1) -> bytes:
        try:
            data: bytes = await super().read(n)
        except asyncio.IncompleteReadError:
            await _linger()
            raise
        if (self._last, data) == _DISCONNECT:
            await _linger()
        self._last = data
        return data


async def _linger() -> None:
    """Give amqtt's tasks several turns of the event loop. One long sleep would not, on a busy machine."""
    for _ in range(_LINGER_TURNS):
        await asyncio.sleep(0.001)
