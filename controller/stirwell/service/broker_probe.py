"""Finding out whether the broker passes on a chamber's messages. Under an ACL it drops them without a word."""

import asyncio
import os
import secrets

import msgpack

from stirwell.api import DeviceError
from stirwell_protocol.broker import Broker
from stirwell_protocol.messages import VERSION
from stirwell_protocol.topics import Topics

_ECHO_S = 2.0


async def require_echo(broker: Broker, chamber: str) -> None:
    """Publish a probe under the chamber's topics, and raise a DeviceError unless it comes back."""
    topics = Topics(chamber)
    topic = topics.of("probe")
    # A bench that listens to all of the chamber's topics unpacks whatever it hears.
    probe = msgpack.packb({"version": VERSION, "run_id": None, "sequence": 0, "probe": secrets.token_hex(8)})
    async with broker.client() as mqtt:
        await mqtt.subscribe(topic, qos=1)
        await mqtt.publish(topic, probe, qos=1)
        try:
            async with asyncio.timeout(_ECHO_S):
                async for packet in mqtt.messages:
                    if packet.payload == probe:
                        return
        except TimeoutError:
            pass
    raise DeviceError(
        f"the MQTT broker at {broker} does not pass on what {_user(broker)} publishes to {topic}. Allow that user to "
        f"read and write {topics.of('#')} in the broker's ACL, or log in under the chamber's name with mqtt.username."
    )


def _user(broker: Broker) -> str:
    if name := broker.login.username or os.environ.get("STIRWELL_MQTT_USERNAME"):
        return f'the user "{name}"'
    if certificate := broker.login.cert_file or os.environ.get("STIRWELL_MQTT_CERT_FILE"):
        return f"the user named in {certificate}"
    return "the anonymous user"
