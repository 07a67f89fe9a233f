import asyncio
import logging
import socket
import subprocess

from stirwell.service.embedded_broker import embedded_broker
from tests.rigs import free_port, require_tool


async def test_it_listens_on_loopback_and_says_so_when_its_port_is_taken(caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        async with embedded_broker(taken.getsockname()[1]) as broker, broker.client():
            assert (broker.host, broker.port != taken.getsockname()[1]) == ("127.0.0.1", True)
            assert f"listens at {broker}" in caplog.text


async def test_a_message_counts_though_its_sender_leaves_at_once():
    async with embedded_broker(free_port()) as broker, broker.client() as listener, asyncio.timeout(20):
        await listener.subscribe("command")
        publish = [require_tool("mosquitto_pub"), "-h", broker.host, "-p", str(broker.port), "-t", "command", "-m"]
        for text in map(str, range(10)):
            await asyncio.to_thread(subprocess.run, [*publish, text], check=True)
            assert (await anext(listener.messages)).payload.decode() == text


async def test_it_spends_no_time_on_spelling_a_payload_out_for_its_log(caplog):
    async with embedded_broker(free_port()) as broker, broker.client() as client:
        await client.subscribe("sweep")
        with caplog.at_level(logging.DEBUG, "amqtt"):
            await client.publish("sweep", b"z" * 100_000, qos=1)
            assert (await anext(client.messages)).payload == b"z" * 100_000
    assert "<100000 bytes>" in caplog.text
    assert "z" * 1000 not in caplog.text


async def test_a_client_gets_only_the_retained_messages_that_it_asked_for():
    async with embedded_broker(free_port()) as broker, broker.client() as first:
        await first.subscribe("state")
        for topic in ("state", "json/state"):
            await first.publish(topic, b"idle", qos=1, retain=True)
        async with broker.client() as second:
            await second.subscribe("json/#")
            assert (await anext(second.messages)).topic.value == "json/state"
