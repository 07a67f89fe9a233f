"""The daemon as a process of its own, commanded through real brokers."""

import asyncio
import signal
from pathlib import Path

import aiomqtt
import msgpack
import numpy as np
import pytest

from stirwell.store.reader import read_run
from stirwell_protocol import CommandError, ProtocolError, chambers, connect
from stirwell_protocol.broker import Broker
from tests.rigs import Background, stirwell, true_angles_deg, until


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
            if (topic := packet.topic.value.split("/")[2]) != "command":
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
        with pytest.raises(CommandError, match="under way"):
            await client.start("1dB")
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


@on_mosquitto
async def test_a_command_delivered_twice_acts_once(daemon, tmp_path):
    command = {"id": "once", "command": "start", "target": "1dB", "max_positions": 2}
    async with Wire(daemon.url) as wire:
        await wire.send(command)
        result = await wire.next("result")
        await wire.send(command)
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
async def test_a_run_outlasts_its_broker_and_the_result_still_arrives(daemon, mosquitto):
    async with connect(daemon.url) as client:
        run_id = await client.start("0.6dB")
    mosquitto.stop()
    await asyncio.to_thread(daemon.await_line, "Target met")
    mosquitto.start()
    async with Wire(daemon.url) as wire:
        result = await wire.next("result")
    assert (result["run_id"], result["outcome"]) == (run_id, "target_met")


@on_mosquitto
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
async def test_a_daemon_that_ends_is_offline_and_leaves_a_readable_run(daemon, bench, tmp_path, number):
    with pytest.raises(ProtocolError, match="offline"):
        async with connect(daemon.url) as client:
            await client.start("0.1dB")
            while getattr(await client.receive(), "positions", 0) < 5:
                pass
            daemon.process.send_signal(number)
            await client.result("another run")
    assert daemon.finish().status == {signal.SIGTERM: 0, signal.SIGKILL: -9}[number]
    assert await chambers(daemon.url) == {"simulated": "offline"}
    run = read_run(next(tmp_path.glob("runs/*.stirwell")))
    assert len(run.recording.angles_deg) >= 5
    assert (run.result or {}).get("outcome") == {signal.SIGTERM: "aborted", signal.SIGKILL: None}[number]
    assert bench.board.level(22) == 1


@on_mosquitto
def test_a_second_process_on_the_chamber_is_refused(daemon, config_file):
    second = stirwell("measure", "-c", config_file, "--target", "1dB")
    assert (second.status, "another Stirwell drives" in second.err) == (1, True)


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
