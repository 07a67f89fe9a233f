"""The joins between the daemon, the real drivers and the command line, where a fault comes between two runs."""

import json
import re
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from stirwell_plugins.simulator.bench import DOOR_PIN
from stirwell_protocol import connect_blocking
from stirwell_protocol.broker import Broker
from tests.doubles import positioner
from tests.rigs import Background, free_port, require_tool, stirwell, wait_until


def test_a_turntable_that_runs_on_is_stopped_after_its_fault(bench, tmp_path, mosquitto):
    with positioner.ets_2090(tmp_path) as rig:
        device, table = next(iter(rig.controller.tables.items()))
        table.continuous, table.angle, table.goal, table.miss = False, 0.0, 0.0, 10_000
        keys = {key: rig.table[key] for key in ("resource", "dialect")} | {"name": "table", "driver": "positioner"}
        keys |= {"role": "turntable", "travel": [-90, 90], **({"device": device} if device else {})}
        axis = "\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
        Path("chamber.toml").write_text(f"{bench.configuration}\n[[motion.axes]]\n{axis}")
        with Background("serve", "--mqtt", mosquitto.url) as daemon, connect_blocking(daemon.broker_url()) as client:
            result = client.measure("1dB", plan="spread")
            assert (result.outcome, "outside its travel" in result.reason) == ("fault", True)
            wait_until(lambda: not table.moving, 5)
            assert table.angle < 360


def test_a_daemon_outlives_its_pulse_process_and_serves_the_commissioning_commands(wired_bench, mosquitto):
    bench = wired_bench
    Path("chamber.toml").write_text(bench.configuration)
    with Background("serve", "--mqtt", mosquitto.url) as daemon, connect_blocking(daemon.broker_url()) as client:
        bench.board.set_contact(DOOR_PIN, closed=False)
        wait_until(lambda: client.state().door_open and not bench.pna.rf_on)
        (pulses,) = psutil.Process(daemon.process.pid).children()
        pulses.kill()
        daemon.await_line("step pulses")
        bench.board.set_contact(DOOR_PIN, closed=True)
        wait_until(lambda: (state := client.state()).state == "idle" and not state.door_open)

        assert stirwell("jog", "vertical", "--by", "-12.5").out == "turned vertical by -12.5°.\n"
        assert bench.angles_deg == (-12.5, 0)
        assert client.measure(procedure="home").methods["home"]["angles_deg"] == {"vertical": 0, "horizontal": 0}
        checked = stirwell("check")
        assert (checked.out.count("homes to its switch"), checked.out.splitlines()[-1]) == (2, "Ready to measure.")
        with Background("jog", "vertical", "--by", "1e5") as jog:
            wait_until(lambda: bench.angles_deg[0] > 5)
            jog.process.send_signal(signal.SIGINT)
            assert (jog.finish().status, client.state().state) == (130, "idle")


def test_serve_stays_up_without_its_vna_and_says_why(bench, mosquitto):
    Path("chamber.toml").write_text(re.sub(r"::\d+::", f"::{free_port()}::", bench.configuration))
    with Background("serve", "--mqtt", mosquitto.url) as daemon:
        daemon.await_line("warning: .*Check that it is on")
        with connect_blocking(daemon.broker_url()) as client:
            state = client.state()
            assert (state.state, state.vna_away, "Check that it is on" in state.detail) == ("idle", True, True)
            assert client.runs() == []


def test_a_bench_with_only_mosquitto_pub_and_sub_measures_an_efficiency(bench, config_file, mosquitto):
    address = ["-h", "127.0.0.1", "-p", str(Broker.parse(mosquitto.url).port), "-q", "1"]

    def publish(**command):
        topic = ["-t", "stirwell/simulated/json/command"]
        subprocess.run([require_tool("mosquitto_pub"), *address, *topic, "-m", json.dumps(command)], check=True)

    def heard(kind, condition):
        for line in subscriber.stdout:
            topic, _, payload = line.partition(" ")
            if topic.split("/")[3] == kind and condition(message := json.loads(payload)):
                return message
        pytest.fail("the subscriber has ended")

    subscribing = [require_tool("mosquitto_sub"), *address, "-v", "-t", "stirwell/simulated/json/#", "-W", "80"]
    with (
        Background("serve", "--mqtt", mosquitto.url),
        subprocess.Popen(subscribing, stdout=subprocess.PIPE, text=True) as subscriber,
    ):
        try:
            heard("state", lambda state: state["state"] == "idle")
            options = {"efficiency": {"reference_efficiency": 1}}
            publish(command="start", procedure="efficiency", target="1.2dB", options=options, client="shell", id="1")
            job = heard("reply", lambda reply: True)["run_id"]
            assert heard("state", lambda state: state["prompt"])["run_id"] == job
            assert not bench.pna.rf_on
            model = replace(bench.setup.model, efficiencies=(1, 0.6))
            bench.setup, bench.seed = replace(bench.setup, model=model), 2
            publish(command="confirm")
            result = heard("result", lambda result: True)
        finally:
            subscriber.terminate()
    assert (result["run_id"], result["outcome"]) == (job, "target_met")
    assert result["methods"]["efficiency"]["total"] == [pytest.approx(0.6, rel=0.05)]
    assert stirwell("report", result["run_file"], "report.html").status == 0
    assert "total efficiency" in Path("report.html").read_text()
