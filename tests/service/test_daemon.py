"""The daemon as a process of its own, commanded through real brokers."""

import asyncio
import json
import os
import signal
import socket
import subprocess
from dataclasses import replace
from pathlib import Path

import aiomqtt
import jsonschema
import msgpack
import numpy as np
import pytest

from stirwell.store.reader import read_run
from stirwell_protocol import CommandError, ProtocolError, chambers, connect, connect_blocking
from stirwell_protocol.broker import Broker
from tests.rigs import FAST, PROGRAM, ROOT, Background, free_port, require_tool, stirwell, true_angles_deg, until
from tests.soak.lab import open_lab


@pytest.fixture(params=["mosquitto", "embedded"])
def daemon(request, config_file):
    broker = ["--mqtt", request.getfixturevalue("mosquitto").url] if request.param == "mosquitto" else []
    with Background("serve", "-c", config_file, *broker) as daemon:
        daemon.url = daemon.broker_url()
        yield daemon


on_mosquitto = pytest.mark.parametrize("daemon", ["mosquitto"], indirect=True)


class Wire:
    """A client that knows only the manual: plain MQTT and msgpack."""

    def __init__(self, url):
        self._mqtt = aiomqtt.Client("127.0.0.1", Broker.parse(url).port)
        self.heard = []

    async def __aenter__(self):
        await self._mqtt.__aenter__()
        await self._mqtt.subscribe("stirwell/simulated/#", qos=1)
        return self

    async def __aexit__(self, *error):
        await self._mqtt.__aexit__(*error)

    async def send(self, payload, **flags):
        payload = payload if isinstance(payload, bytes) else msgpack.packb({"client": "wire", **payload})
        await self._mqtt.publish("stirwell/simulated/command", payload, qos=1, **flags)

    async def next(self, kind):
        async for packet in self._mqtt.messages:
            if (topic := packet.topic.value.split("/")[2]) not in ("command", "query", "json"):
                self.heard.append((topic, message := msgpack.unpackb(packet.payload)))
                if topic == kind:
                    return message
        return None


async def test_a_run_commanded_over_mqtt_truly_meets_its_target_and_equals_its_file(daemon, bench):
    async with Wire(daemon.url) as wire:
        await wire.send({"version": 1, "id": "1", "command": "start", "target": "0.4dB"})
        reply, result = await wire.next("reply"), await wire.next("result")
    run = read_run(Path(result["run_file"]))
    assert result == run.result
    assert (result["outcome"], result["run_id"], reply["error"]) == ("target_met", reply["run_id"], None)
    truth = bench.chamber.true_uncertainty(true_angles_deg(bench, result["run_file"]))
    assert truth == pytest.approx(10**0.04 - 1, rel=0.1)

    sweeps = [message for kind, message in wire.heard if kind == "sweep"]
    assert [sweep["sequence"] for sweep in sweeps] == list(range(1, result["positions"] + 1))
    assert b"".join(sweep["traces"]["s21"] for sweep in sweeps) == run.recording.traces["s21"][:, :].tobytes()
    assert [message for kind, message in wire.heard if kind == "progress"][-1]["bands"] == result["bands"]
    assert all(message["version"] == 1 for _, message in wire.heard)


async def test_pause_continue_abort_and_then_another_run(daemon, bench):
    async with connect(daemon.url) as client:
        first = await client.start("0.1dB")
        await client.pause()
        while (await client.state()).state != "paused":
            pass
        taken = len(bench.sweeps)
        await client.continue_()
        await until(lambda: len(bench.sweeps) > taken + 2)
        await client.abort()
        assert (await client.result(first)).outcome == "aborted"
        second = await client.result(await client.start("1dB"))
    assert second.outcome == "target_met"
    assert np.array_equal(
        read_run(Path(second.run_file)).recording.angles_deg, true_angles_deg(bench, second.run_file) % 360
    )


@on_mosquitto
async def test_bad_commands_are_answered_and_move_nothing(daemon, bench):
    async with Wire(daemon.url) as wire:
        for command, code, message in [
            ({"command": "start", "target": "0dB"}, "bad_input", "never be met"),
            ({"command": "start"}, "bad_input", "needs a target"),
            ({"command": "start", "target": "1dB", "max_position": 3}, "bad_input", '"max_positions"?'),
            ({"command": "start", "target": "1dB", "bands": ["1GHz:1.1GHz"]}, "bad_input", "no measured frequency"),
            ({"command": "start", "target": "1dB", "version": 2}, "bad_input", "version"),
            ({"command": "start", "target": "1dB", "options": {"file": {"path": "x"}}}, "bad_input", "name a file"),
            ({"command": "start", "target": "1dB", "power": "20 dBm"}, "bad_input", 'no key "power"'),
            ({"command": "start", "target": "1dB", "speed": "900 rpm"}, "bad_input", 'no key "speed"'),
            (
                {"command": "start", "target": "1dB", "options": {"scpi": {"power": 9}}},
                "bad_input",
                '"scpi". The choices',
            ),
            ({"command": "start", "target": "1dB", "parameter": "s21';*RST"}, "bad_input", "there is no s21';*rst"),
            ({"command": "start", "target": "1dB", "expires": "2020-01-01T00:00Z"}, "expired", "has expired"),
            ({"command": "resume", "run_id": "../../etc/passwd"}, "bad_input", "run_id"),
            ({"command": "abort", "target": "1dB"}, "bad_input", "does not take target"),
            ({"command": "dance"}, "bad_input", "'start'"),
            ({"command": "abort"}, "refused", "no run to abort"),
        ]:
            await wire.send(command)
            error = (await wire.next("reply"))["error"]
            assert (error["code"], message in error["message"]) == (code, True), error
            await wire.next("event")
        for payload in (b"start", b"\xc1", msgpack.packb([1]), bytes(70_000)):
            await wire.send(payload)
            assert (await wire.next("event"))["code"] == "command_failed"
    assert bench.sweeps == []
    assert not [command for command in bench.pna.interpreter.received if "RST" in command.upper()]


@on_mosquitto
async def test_a_command_delivered_twice_acts_once_even_across_a_crash(daemon, config_file, tmp_path):
    command = {"id": "once", "command": "start", "target": "1dB", "max_positions": 2}
    async with Wire(daemon.url) as wire:
        await wire.send(command)
        await wire.send(command)
        result = await wire.next("result")
        daemon.process.kill()
        with Background("serve", "-c", config_file, "--mqtt", daemon.url) as again:
            again.broker_url()
            await wire.send(command)
            assert await wire.next("result") == result
            assert (await wire.next("reply"))["run_id"] == result["run_id"]
    assert len(list(tmp_path.glob("runs/*.stirwell"))) == 1


async def test_a_retained_command_starts_nothing(mosquitto, config_file):
    async with Wire(mosquitto.url) as wire:
        await wire.send({"command": "start", "target": "0.1dB"}, retain=True)
    with Background("serve", "-c", config_file, "--mqtt", mosquitto.url) as daemon:
        async with connect(daemon.broker_url()) as client:
            with pytest.raises(CommandError, match="no run"):
                await client.abort()


@on_mosquitto
async def test_runs_queue_with_their_labels_and_can_be_fetched_later(daemon):
    labels = {"device": "A17 <b>", "notes": "two\nlines; 'DROP"}
    async with connect(daemon.url) as client:
        first = await client.start("0.1dB")
        await client.pause()
        dropped = await client.start("1dB")
        with pytest.raises(CommandError):
            await client.start("1dB", bands=["7GHz:8GHz"])
        bad = (await client.runs())[-1].run_id
        last = await client.start("1dB", labels=labels)
        assert (await client.state()).queue == [dropped, last]
        await client.abort(dropped)
        await client.abort(first)
        await client.result(first)
        assert (await client.state()).state == "paused"
        await client.continue_()
        result = await client.result(last)
    async with connect(daemon.url) as late:
        assert (await late.result(first)).outcome == "aborted"
        for run_id, cause in ((dropped, "off the queue"), (bad, "no measured frequency"), ("other", "no run")):
            with pytest.raises(CommandError, match=cause):
                await late.result(run_id)
        runs = await late.runs()
        fetched = [sweep.traces["s21"] async for sweep in late.sweeps(last, after_position=3)]
    assert [(run.run_id, run.status) for run in runs] == [
        (first, "ended"), (dropped, "cancelled"), (bad, "cancelled"), (last, "ended"),
    ]  # fmt: skip
    assert (result.outcome, result.labels, runs[-1].labels) == ("target_met", labels, labels)
    assert b"".join(fetched) == read_run(Path(result.run_file)).recording.traces["s21"][3:, :].tobytes()


@on_mosquitto
def test_a_run_that_cannot_work_is_refused_even_behind_another(daemon):
    with connect_blocking(daemon.url) as client:
        client.start("0.1dB")
        for request, message in [
            ({"plan": "grid"}, "--max-positions"),
            ({"bands": ["5GHz:6GHz"]}, "no measured frequency"),
            ({"frequency_stirring": "300MHz"}, "too narrow"),
            ({"lables": {}}, 'Did you mean "labels"'),
            ({"max_positions": np.int64(5)}, "plain numbers"),
            ({"labels": {1: "x"}}, "text as keys"),
            ({"labels": {"notes": "x" * 1_000_000}}, "bytes, and this one has"),
        ]:
            with pytest.raises(CommandError, match=message):
                client.start("1dB", **request)
        good = client.start("1dB")
        assert client.state().queue == [good]


def test_a_queued_run_that_fails_at_its_turn_does_not_hold_up_the_next(config_file):
    (plan := Path("plan.csv")).write_text("0,0\n10,10\n")
    config_file.write_text(f'{config_file.read_text()}\n[options.file]\npath = "plan.csv"\n')
    with Background("serve") as daemon, connect_blocking(daemon.broker_url()) as client:
        first, bad, last = client.start("0.1dB"), client.start("1dB", plan="file"), client.start("1dB")
        plan.unlink()
        client.abort(first)
        with pytest.raises(CommandError, match=r"plan\.csv"):
            client.result(bad)
        assert client.result(last).outcome == "target_met"


@on_mosquitto
@pytest.mark.parametrize("ending", ["abort", "fault"])
def test_nothing_queued_starts_after_a_stop_or_a_fault(daemon, bench, ending):
    with connect_blocking(daemon.url) as client:
        first, second = client.start("0.1dB"), client.start("1dB")
        client.abort() if ending == "abort" else bench.pna.interpreter.errors.append("-1,Overload")
        assert client.result(first).outcome.startswith(ending)
        with pytest.raises(CommandError, match="the run before it"):
            client.result(second)


@on_mosquitto
async def test_json_twins_serve_mosquitto_pub_and_fit_the_schemas(daemon):
    port, heard = Broker.parse(daemon.url).port, {}
    command = {"command": "start", "target": "1.5dB", "client": "shell", "id": "1", "labels": {"by": "Zoë"}}
    async with aiomqtt.Client("127.0.0.1", port) as mqtt:
        await mqtt.subscribe("stirwell/simulated/json/#")
        publish = [require_tool("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), "-m", json.dumps(command), "-t"]
        await asyncio.to_thread(subprocess.run, [*publish, "stirwell/simulated/json/command"], check=True)
        async for packet in mqtt.messages:
            kind = packet.topic.value.split("/")[3]
            heard[kind] = message = json.loads(packet.payload)
            jsonschema.validate(message, json.loads((ROOT / "docs/schemas" / f"{kind}.json").read_text()))
            if kind == "result":
                break
        assert heard.keys() == {"command", "reply", "state", "event", "progress", "result"}
        assert heard["result"] == read_run(Path(heard["result"]["run_file"])).result
        daemon.process.kill()
        async for packet in mqtt.messages:
            if json.loads(packet.payload).get("state") == "offline":
                break


@on_mosquitto
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
async def test_a_daemon_that_ends_is_offline_and_leaves_a_readable_run(daemon, bench, tmp_path, number):
    with pytest.raises(ProtocolError, match="offline"):
        async with connect(daemon.url, patience_s=6) as client:
            run_id = await client.start("0.1dB")
            while getattr(await client.receive(), "positions", 0) < 5:
                pass
            daemon.process.send_signal(number)
            await client.result(run_id)
            await client.runs()
            await asyncio.to_thread(daemon.process.wait)
            await client.runs()
    assert daemon.finish().status == {signal.SIGTERM: 0, signal.SIGKILL: -9}[number]
    assert (await chambers(daemon.url))["simulated"].state == "offline"
    run = read_run(next(tmp_path.glob("runs/*.stirwell")))
    assert len(run.recording.angles_deg) >= 5
    assert (run.result or {}).get("outcome") == {signal.SIGTERM: "aborted", signal.SIGKILL: None}[number]
    assert bench.board.level(22) == 1


def test_the_daemon_tells_systemd_that_it_lives_and_logs_with_priorities(config_file, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, (tmp_path / "journal").open("w") as journal:
        systemd.bind("notify")
        stream = os.fstat(journal.fileno())
        environment = os.environ | {"NOTIFY_SOCKET": "notify", "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        command = [*PROGRAM, "serve", "--mqtt", f"mqtt://127.0.0.1:{free_port()}"]
        with subprocess.Popen(command, env=environment, stderr=journal) as daemon:
            heard = [systemd.recv(100), systemd.recv(100)]
            daemon.terminate()
    assert (heard, daemon.returncode) == ([b"READY=1", b"WATCHDOG=1"], 0)
    assert [line[:11] for line in (tmp_path / "journal").read_text().splitlines()] == [
        "<4>warning:",
        "<6>dashboar",
        "<6>chamber ",
    ]


@pytest.mark.parametrize(
    ("keys", "switches", "paused", "cause"),
    [
        ("", True, False, "not set"),
        ("auto_resume = true", False, False, "no home switch"),
        ("auto_resume = true", True, True, "paused"),
    ],
)
def test_after_a_crash_nothing_moves_unless_it_is_allowed_and_safe(tmp_path, keys, switches, paused, cause):
    with open_lab(tmp_path / "lab", replace(FAST, switches=switches), chamber_keys=keys) as lab:
        with lab.serving() as daemon, lab.client() as client:
            first, queued = client.start("0.8dB"), client.start("1dB")
            if paused:
                client.pause()
                client.runs()  # it waits for the journal
            daemon.process.kill()
        with lab.launch("serve") as daemon:
            daemon.await_line(f"run {first} was cut off.*{cause}.*stirwell resume")
            daemon.broker_url()
            with lab.client() as client:
                assert client.state().state == "idle"
                assert [(run.run_id, run.status) for run in client.runs()] == [
                    (first, "interrupted"),
                    (queued, "cancelled"),
                ]
            if paused:
                assert stirwell("resume", "-c", lab.config, "--json").json["run_id"] == first


@on_mosquitto
def test_the_commands_that_talk_to_the_daemon(daemon):
    def remote(*arguments):
        return stirwell(*arguments, "--mqtt", daemon.url, "--json")

    assert remote("status").json["state"] == "idle"
    assert (remote("start", "--target", "0dB").status, remote("pause").status) == (2, 1)
    assert "simulated (idle)" in remote("abort", "--chamber", "other").err
    run_id = remote("start", "--target", "0.1dB").json["run_id"]
    with Background("watch", "--mqtt", daemon.url, "--json") as watch:
        watch.await_line("N_eff")
        assert [remote(verb).json["run_id"] for verb in ("pause", "continue", "abort")] == [run_id] * 3
        watched = watch.finish()
    assert (watched.status, watched.json["run_id"], watched.json["outcome"]) == (3, run_id, "aborted")
    waited = remote("start", "--target", "1dB", "--wait")
    assert (waited.status, waited.json["outcome"]) == (0, "target_met")
    assert [run["outcome"] for run in remote("runs").json["runs"]] == ["aborted", "target_met"]
    assert remote("chambers").json["chambers"]["simulated"]["state"] == "idle"
