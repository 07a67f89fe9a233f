"""The gate that every command passes, whatever it holds and however many come."""

import json
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stirwell.api import InputError
from stirwell.service.clock import Clock, ExpiredError
from stirwell.service.commands import Commands
from stirwell.service.journal import Journal
from stirwell.service.parsing import parse
from stirwell_protocol import ProtocolError
from stirwell_protocol.codec import JSON, MODELS, MSGPACK, decode
from stirwell_protocol.commands import Command
from stirwell_protocol.messages import Reply

LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.binary()
    | st.text(st.characters(exclude_categories=()))
)
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8)


class Gate:
    """The gate, with itself as a dispatcher that only notes what gets through."""

    def __init__(self, journal):
        self.obeyed, self.replies = [], []
        self.commands = Commands(self, journal, Clock(), lambda message: None)

    def stop(self, verb, run_id):
        self.obeyed.append(verb)
        return Reply()

    def note_arrival(self, verb):
        return SimpleNamespace(finish=lambda: None)

    async def obey(self, command, arrival=None):
        self.obeyed.append(command.command)
        return Reply()

    answer = obey

    async def send(self, *payloads, codec=JSON, **flags):
        for payload in payloads:
            payload = payload if isinstance(payload, bytes) else codec.dump(payload)
            self.commands.receive(payload, codec, lambda _, reply: self.replies.append(reply), **flags)
        await self.commands.drain()
        return [reply.error and reply.error.code for reply in self.replies[-len(payloads) :]]


@pytest.fixture
async def gate(tmp_path):
    async with Journal(tmp_path / "journal").open() as journal:
        yield Gate(journal)


@pytest.mark.parametrize(
    "payload",
    [
        b"[" * 60_000,
        b'{"command":"start","options":{"a":{"b":' + b"[" * 7 + b"]" * 7 + b"}}}",
        b'{"command":"start","options":{"a":{"b":NaN}}}',
        b'{"command":"start","labels":{"a":"\\ud800"}}',
        b'{"command":"start","max_positions":' + b"9" * 5000 + b"}",
        json.dumps({"command": "start", "labels": {"a": "x" * 70_000}}).encode(),
        b"\xff\xfe",
    ],
    ids=lambda payload: repr(payload[18:44]),
)
async def test_a_command_that_is_too_large_too_deep_or_not_plain_is_refused(gate, payload):
    assert (await gate.send(payload), gate.obeyed) == (["bad_input"], [])
    assert all(codec.encode(gate.replies[0]) for codec in (JSON, MSGPACK))


async def test_a_flood_is_refused_and_keeps_out_no_stop(gate):
    codes = await gate.send(*[{"command": "runs"}] * 500, *[{"command": "continue"}] * 500, {"command": "abort"})
    assert (codes.count("busy"), gate.obeyed.count("runs"), gate.obeyed[0]) == (900, 50, "abort")


async def test_the_query_topic_carries_no_order(gate):
    assert await gate.send({"command": "abort"}, {"command": "runs"}, may_order=False) == ["bad_input", None]


async def test_an_expired_command_can_stop_motors_but_not_start_them(gate):
    verbs = ["start", "resume", "continue", "confirm", "reset", "pause", "abort"]
    await gate.send(*({"command": verb, "id": verb, "expires": "2020-01-01T00:00:00Z"} for verb in verbs))
    assert gate.obeyed == ["pause", "abort"]


async def test_a_journal_that_fails_blocks_a_start_but_not_a_stop(gate, caplog):
    journal = gate.commands._journal
    await journal._run("PRAGMA query_only = ON")
    await gate.send({"command": "start", "id": "1"}, {"command": "abort", "id": "2"}, {"command": "abort", "id": "2"})
    await journal.jobs()
    assert (gate.obeyed, "journal" in caplog.text) == (["abort", "abort"], True)


async def test_a_command_that_a_crash_cut_short_is_not_carried_out_again(tmp_path):
    async with Journal(tmp_path / "journal").open() as journal:
        await journal.claim(("bench", "7"), None)
    async with Journal(tmp_path / "journal").open() as journal:
        gate = Gate(journal)
        assert (await gate.send({"command": "start", "client": "bench", "id": "7"}), gate.obeyed) == (["fault"], [])


@pytest.mark.parametrize("jump_s", [-1e9, -3600, 3600])
def test_no_jump_of_the_wall_clock_revives_a_command(monkeypatch, jump_s):
    clock, real = Clock(), time.time
    monkeypatch.setattr(time, "time", lambda: real() + jump_s)
    with pytest.raises(ExpiredError, match="has expired"):
        clock.require_fresh(datetime.now(UTC) - timedelta(seconds=1))
    clock.require_fresh(clock.now() + timedelta(seconds=30))


def test_a_clock_that_is_years_behind_takes_no_command_for_fresh(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1000.0)
    with pytest.raises(ExpiredError, match="reads 1970"):
        Clock().require_fresh(datetime(2026, 1, 1, tzinfo=UTC))


@given(st.dictionaries(st.sampled_from(list(Command.model_fields)), VALUES, max_size=3))
def test_any_map_is_a_command_that_both_encodings_hold_or_an_input_error(table):
    try:
        request = parse({"command": "start", **table}).request
    except InputError:
        return
    assert json.loads(JSON.encode(request)) == msgpack.unpackb(MSGPACK.encode(request))


@given(st.sampled_from(list(MODELS)), st.data())
def test_any_payload_is_a_message_or_a_protocol_error(kind, data):
    keys, plain = st.sampled_from(list(MODELS[kind].model_fields)), st.none() | st.floats() | st.text() | st.binary()
    maps = st.dictionaries(keys, plain | st.lists(plain)).map(lambda table: msgpack.packb({"version": 1, **table}))
    try:
        assert decode(kind, data.draw(st.binary() | maps)).kind == kind
    except ProtocolError as error:
        assert str(error)
