"""amqtt, in this process and on loopback only, for when no broker is configured."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator
from typing import Any

from stirwell.api import DeviceError
from stirwell_protocol.broker import DEFAULT_PORT, TIMEOUT_S, Broker

_HOST = "127.0.0.1"

_log = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def embedded_broker(port: int = DEFAULT_PORT) -> AsyncIterator[Broker]:
    """Run a broker for the length of the block, and give its address. If the port is taken, it uses another."""
    for name in ("amqtt", "transitions"):  # they report every client that leaves as a warning
        logging.getLogger(name).setLevel(logging.CRITICAL)
    address = Broker(_HOST, port)
    if (broker := await _start(address)) is None:
        address = Broker(_HOST, _free_port())
        if (broker := await _start(address)) is None:
            raise DeviceError(f"the embedded broker cannot listen on {_HOST}. Try again, or set mqtt.url.")
        _log.warning("port %d is taken, so the embedded broker listens at %s.", port, address)
    try:
        yield address
    finally:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), TIMEOUT_S)


async def _start(address: Broker) -> Any:
    """Start amqtt's broker and return it, or None if it cannot listen there."""
    import amqtt.errors

    from stirwell.service.mended_amqtt import MendedBroker

    broker = MendedBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{address.host}:{address.port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    try:
        await broker.start()
    except amqtt.errors.BrokerError:
        return None
    return broker


def _free_port() -> int:
    with socket.create_server((_HOST, 0)) as probe:
        return int(probe.getsockname()[1])
