"""The link against real brokers: ones that refuse a message, go away, or lie behind a slow uplink."""

import asyncio
import contextlib
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import aiomqtt
import pytest

from stirwell.service import publisher
from stirwell.service.broker_connection import BrokerConnection
from stirwell.service.embedded_broker import embedded_broker
from stirwell.service.link import Link
from stirwell_protocol import BandFigures, Event, Result, State, StoredSweep
from stirwell_protocol.broker import Broker
from stirwell_protocol.codec import JSON, MSGPACK
from stirwell_protocol.messages import Reply, SweepTaken
from tests.rigs import Mosquitto, free_port, until
from tests.uplink import SlowUplink

LIMIT_BYTES = 100_000


def sweep(position, size_bytes):
    return SweepTaken(run_id="a", position=position, time="", angles_deg=[0], traces={"s21": bytes(size_bytes)})


def result(values=0):
    figures = {"curve": [0.1] * values, "matrix": [[1, None], [], [{"µ": "é"}]]}
    bands = [BandFigures(start_hz=1, stop_hz=2)]
    facts = {"parameter": "s21", "measurand": "total", "target": None, "positions": 1, "points": 1}
    return Result(run_id="a", bands=bands, methods={"any": figures}, **facts)


def page(size_bytes):
    stored = StoredSweep(id=1, position=1, purpose="sample", time="", angles_deg=[], traces={"s21": bytes(size_bytes)})
    return Reply(id="page", sweeps=[stored])


class Ends:
    """Both ends of a link: the commands that reach the daemon, and a client that hears everything."""

    def __init__(self, codec):
        self.codec = codec
        self.prefix = f"stirwell/rc/{codec.prefix}"
        self.commands = []
        self.heard = []

    def receive(self, payload, codec, answer, *, may_order):
        command = codec.unpack(payload)
        self.commands.append(command)
        answer("bench", page(command["bytes"]) if "bytes" in command else Reply(id=command["id"]))

    def link_to(self, broker):
        return Link(broker, SimpleNamespace(chamber="rc", directory=Path.cwd()), self.codec, self, patient=False)

    async def command(self, **keys):
        await self.client.publish(f"{self.prefix}command", self.codec.dump(keys), qos=1)

    async def hear(self, kind, **keys):
        """Listen until such a message has come, and return it."""
        async with asyncio.timeout(20):
            while not (found := [message for message in self.all(kind) if keys.items() <= message.items()]):
                packet = await anext(self.client.messages)
                self.heard.append((packet.topic.value.removeprefix(self.prefix), self.codec.unpack(packet.payload)))
        return found[0]

    def all(self, kind):
        return [message for heard_kind, message in self.heard if heard_kind == kind]


@contextlib.asynccontextmanager
async def linked(broker_url, codec=MSGPACK, daemon_url=None):
    ends = Ends(codec)
    async with Broker.parse(broker_url).client() as ends.client:
        await ends.client.subscribe(f"{ends.prefix}#", qos=1)
        async with ends.link_to(Broker.parse(daemon_url or broker_url)).open() as ends.link:
            yield ends


@pytest.fixture
def strict_broker(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.config.write_text(f"{broker.config.read_text()}max_packet_size {LIMIT_BYTES}\n")
    with broker:
        yield broker


@pytest.fixture
def uplink(mosquitto, monkeypatch):
    for name in ("_WAIT_FOR_SWEEPS_S", "_WAIT_FOR_EVENT_S", "_WAIT_FOR_RESULT_S", "_WAIT_FOR_OLD_STATES_S"):
        monkeypatch.setattr(publisher, name, 0.1)
    monkeypatch.setattr("stirwell.service.link.TIMEOUT_S", 0.1)
    with SlowUplink(mosquitto.port, 40_000) as uplink:
        yield uplink


async def test_refused_sweeps_cost_one_warning_and_no_command(strict_broker, caplog):
    async with linked(strict_broker.url) as ends:
        for position, size_bytes in enumerate([2 * LIMIT_BYTES, 2 * LIMIT_BYTES, 10], 1):
            ends.link.send(sweep(position, size_bytes))
        for number in range(40):
            await ends.command(id=str(number))
            await asyncio.sleep(0.01)
        await ends.hear("reply/bench", id="39")
        await ends.hear("sweep", position=3)
    assert len(ends.commands) == 40
    assert [event["code"] for event in ends.all("event")] == ["message_dropped"]
    assert '"sweep" was dropped' in caplog.text
    assert ends.all("state") == []  # no last will


@pytest.mark.parametrize("codec", [MSGPACK, JSON], ids=["msgpack", "json"])
async def test_a_refused_reply_becomes_an_error_and_a_refused_result_a_warning(strict_broker, codec):
    async with linked(strict_broker.url, codec) as ends:
        for message in (State(state="finished", run_id="a"), result(LIMIT_BYTES), State(state="idle")):
            ends.link.send(message)
        await ends.command(bytes=LIMIT_BYTES)
        assert (await ends.hear("reply/bench", id="page"))["error"]["code"] == "undeliverable"
        assert 'result" was dropped' in (await ends.hear("event", run_id="a"))["message"]
        await ends.hear("state", state="idle")
    assert "offline" not in [state["state"] for state in ends.all("state")]


async def test_a_broker_that_admits_no_further_connection_costs_a_warning(mosquitto, uplink, monkeypatch):
    monkeypatch.setattr("stirwell.service.lane._CONNECTING_LIMIT_S", 0.05)
    async with linked(mosquitto.url, daemon_url=uplink.url) as ends:
        uplink.admits_connections = False
        ends.link.send(result())
        assert "max_connections" in (await ends.hear("event"))["message"]


async def test_a_connection_ends_even_if_it_is_cancelled_just_as_the_broker_answers(mosquitto, monkeypatch):
    on_connect = aiomqtt.Client._on_connect

    def answer_and_cancel(*arguments):
        on_connect(*arguments)
        task.cancel()

    monkeypatch.setattr(aiomqtt.Client, "_on_connect", answer_and_cancel)
    task = asyncio.create_task(BrokerConnection(Broker.parse(mosquitto.url), "any").keep_connected())
    await asyncio.wait([task], timeout=5)
    assert task.cancelled()


async def test_a_message_that_cannot_be_encoded_does_not_end_the_link(mosquitto):
    async with linked(mosquitto.url) as ends:
        ends.link.send(Event(code="odd", message="\udc80"))
        assert "cannot be written as msgpack" in (await ends.hear("event"))["message"]


async def test_an_outage_drops_nothing_however_often_it_meets_one_message(mosquitto, caplog):
    ends = Ends(MSGPACK)
    with SlowUplink(mosquitto.port, 40_000) as uplink:
        async with (
            ends.link_to(Broker.parse(uplink.url)).open() as link,
            Broker.parse(mosquitto.url).client() as client,
        ):
            ends.client = client
            await client.subscribe(f"{ends.prefix}#", qos=1)
            link.send(sweep(1, 200_000))
            for _ in range(4):
                carried = uplink.carried_bytes
                await until(lambda: link.connected and uplink.carried_bytes > carried + 8000)  # noqa: B023
                uplink.break_connections()
            uplink.bytes_per_s = 1e9
            await ends.hear("sweep", position=1)
    assert "dropped" not in caplog.text


async def test_on_a_slow_uplink_states_replies_and_results_overtake_a_sweep_in_flight(mosquitto, uplink):
    async with linked(mosquitto.url, daemon_url=uplink.url) as ends:
        ends.link.send(sweep(1, 2_000_000))
        ends.link.send(Event(code="large", message="x" * 2_000_000))
        await until(lambda: uplink.carried_bytes > 5000)
        for number in range(500):
            ends.link.send(State(state="moving", run_id="a", sequence=number))
        await ends.command(id="abort")
        await ends.command(bytes=100)
        ends.link.send(result())
        await ends.hear("reply/bench", id="abort")
        await ends.hear("reply/bench", id="page", error=None)
        await ends.hear("result")
    assert ends.all("sweep") == []
    assert ends.all("state")[-1]["sequence"] == 499
    assert len(ends.all("state")) < 250


async def test_states_go_on_and_name_the_job_while_its_result_is_on_its_way(mosquitto, uplink):
    async with linked(mosquitto.url, daemon_url=uplink.url) as ends:
        ends.link.send(State(state="finished", run_id="a"))
        ends.link.send(result(50_000))
        ends.link.send(State(state="idle", door_open=True))
        assert (await ends.hear("state", door_open=True))["run_id"] == "a"
        ends.link.send(State(state="moving", run_id="b"))
        assert (await ends.hear("state", state="moving", run_id="b"))["queue"] == ["a"]
        uplink.bytes_per_s = 1e9
        await ends.hear("result")
        await ends.hear("state", state="moving", run_id="b", queue=[])


async def test_a_query_that_is_repeated_while_its_reply_is_on_its_way_is_answered_once(mosquitto, uplink):
    async with linked(mosquitto.url, daemon_url=uplink.url) as ends:
        for size_bytes in (200_000, 200_000, 1):
            await ends.command(bytes=size_bytes)
        await until(lambda: len(ends.commands) == 3)
        uplink.bytes_per_s = 1e9
        last = await ends.hear("reply/bench", sequence=2)
    assert len(last["sweeps"][0]["traces"]["s21"]) == 1


@pytest.mark.parametrize("embedded", [False, True], ids=["mosquitto", "embedded"])
async def test_on_a_healthy_link_the_sweeps_come_before_the_result_and_that_before_the_next_state(mosquitto, embedded):
    async with contextlib.AsyncExitStack() as stack:
        url = str(await stack.enter_async_context(embedded_broker(free_port()))) if embedded else mosquitto.url
        ends = await stack.enter_async_context(linked(url))
        ends.link.send(State(state="sweeping", run_id="a"))
        for position in range(10):
            ends.link.send(sweep(position, 300_000))
        ends.link.send(result(5000))
        ends.link.send(State(state="idle"))
        await ends.hear("state", state="idle")
    assert [kind for kind, _ in ends.heard] == ["state", *["sweep"] * 10, "result", "state"]


async def test_a_command_is_taken_while_a_large_message_is_being_encoded(mosquitto):
    def encode_until_a_command_comes(message):
        while isinstance(message, Result) and not ends.commands and time.monotonic() < deadline_s:
            yield b" "
        commands_meanwhile.append(len(ends.commands))
        yield JSON.encode(message)

    commands_meanwhile = []
    deadline_s = time.monotonic() + 10
    async with linked(mosquitto.url, replace(JSON, encode_in_pieces=encode_until_a_command_comes)) as ends:
        ends.link.send(result())
        await ends.command(id="abort")
        await ends.hear("result")
    assert commands_meanwhile[0] == 1


@pytest.mark.parametrize("codec", [MSGPACK, JSON], ids=["msgpack", "json"])
@pytest.mark.parametrize("message", [State(state="idle"), sweep(1, 9), page(9), *map(result, (0, 16, 501, 70_000))])
def test_the_pieces_of_a_message_are_short_and_add_up_to_the_whole(codec, message):
    pieces = list(codec.encode_in_pieces(message))
    assert b"".join(pieces) == codec.encode(message)
    assert max(map(len, pieces)) < 20_000
