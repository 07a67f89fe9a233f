"""The released client, example plugin, configuration and files, against today's code.

`5e96c91.zip` is frozen: never regenerate it. It holds that commit's `protocol/`, `plugins/example/`, configuration
template and page of methods, its public surface as `surface.py` lists it, and what its daemon stored: an ended run with
its exports, a run that was paused when the daemon was killed, and the journal with one more run in the queue.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stirwell.config import load_config
from stirwell.data import read_arrays
from stirwell_plugins.simulator.bench import open_bench
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_protocol import connect_blocking
from stirwell_protocol.broker import Broker
from tests.compatibility import surface
from tests.rigs import FAST, Background, gaussian_sweeps, require_tool, stirwell
from tests.soak.lab import samples

ENDED, CUT_OFF, QUEUED = "2026-12-24T092940-eef3", "2026-12-24T092941-f090", "2026-12-24T092941-43cf"

BENCH_SCRIPT = """
import json, sys
import stirwell_protocol
from stirwell_protocol import CommandError, connect_blocking

with connect_blocking(sys.argv[1]) as chamber:
    first = chamber.start("0.1dB")
    queued = chamber.start("2dB", labels={"device": "A17"})
    chamber.pause()
    while chamber.state().state != "paused":
        pass
    chamber.continue_()
    chamber.abort(first)
    results = [chamber.result(first), chamber.result(queued)]
    try:
        chamber.abort()
    except CommandError as error:
        refusal = error.code
    print(json.dumps({
        "client": stirwell_protocol.__file__,
        "outcomes": [result.outcome for result in results],
        "missing": results[1].positions - len(list(chamber.sweeps(queued))),
        "listed": [(run.status, run.labels) for run in chamber.runs()],
        "refusal": refusal,
    }))
"""

PROCEDURE_SCRIPT = """
import json, sys
import stirwell_protocol

with stirwell_protocol.connect_blocking(sys.argv[1]) as chamber:
    jog = chamber.measure(None, procedure="jog", options={"jog": {"axis": "vertical", "by": 5}})
    job = chamber.start("3dB", procedure="efficiency", options={"efficiency": {"reference_efficiency": 0.9}})
    while not getattr(chamber.receive(), "prompt", None):
        pass
    chamber.confirm()
    heard = chamber.result(job)
with stirwell_protocol.connect_blocking(sys.argv[1]) as late:
    print(json.dumps({
        "client": stirwell_protocol.__file__,
        "turned": jog.methods["jog"]["turned_deg"],
        "outcome": heard.outcome,
        "has_answer": "total" in heard.methods["efficiency"],
        "same": late.run(job).facts["result"]["methods"] == heard.methods,
    }))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with zipfile.ZipFile(Path(__file__).with_name("5e96c91.zip")) as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture
def released_configuration(release):
    """The released simulator's configuration, pointed at today's simulated chamber."""
    with open_bench(replace(SETUPS["pirkl"], points=101), replace(FAST, switches=True), seed=1) as bench:
        text = re.sub(r"::\d+::", f"::{bench.port}::", (release / "simulated.toml").read_text())
        Path("chamber.toml").write_text(re.sub(r'(?<=STIRWELL_BOARD = ")[^"]*', str(bench.board.path), text))
        yield


def run_released_client(release, script, url):
    environment = os.environ | {"PYTHONPATH": str(release / "protocol")}
    done = subprocess.run([sys.executable, "-c", script, url], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found.pop("client").startswith(str(release))
    return found


def assert_calls_still_fit(name, released, today):
    """Each released argument keeps its place and stays optional if it was. A new one must be optional."""
    positional = [argument.rstrip("=") for argument in released if not argument.startswith("*")]
    assert [argument.rstrip("=") for argument in today[: len(positional)]] == positional, name
    assert {argument.strip("*=") for argument in released} <= {argument.strip("*=") for argument in today}, name
    assert {argument for argument in today if not argument.endswith("=")} <= set(released), name


def test_every_released_name_flag_and_key_is_still_there(release):
    released = json.loads((release / "surface.json").read_text())
    names, keys = surface.python_names((release / "docs/methods.md").read_text()), surface.plugin_keys()
    for name, arguments in released["python"].items():
        assert_calls_still_fit(name, arguments, names[name])
    for name, arguments in released["keys"].items():
        assert_calls_still_fit(name, arguments, keys[name])
    flags = surface.flags()
    for command, released_flags in released["flags"].items():
        assert set(released_flags) <= set(flags[command]), command


def test_the_released_template_is_a_valid_configuration_with_every_optional_key(release, registry):
    template = (release / "controller/stirwell/cli/chamber.toml").read_text()
    Path("chamber.toml").write_text(re.sub(r"^# (?=\w+ = |\[\[)", "", template, flags=re.MULTILINE))
    config = load_config(Path("chamber.toml"), registry)
    assert ([axis.name for axis in config.motion.axes], config.vna.points) == (["vertical", "table"], 1001)


def test_the_released_client_runs_a_queue_and_follows_procedures(release, released_configuration, mosquitto):
    with Background("serve", "--mqtt", mosquitto.url) as daemon:
        assert run_released_client(release, BENCH_SCRIPT, daemon.broker_url()) == {
            "outcomes": ["aborted", "target_met"],
            "missing": 0,
            "listed": [["ended", {}], ["ended", {"device": "A17"}]],
            "refusal": "refused",
        }
        assert run_released_client(release, PROCEDURE_SCRIPT, mosquitto.url) == {
            "turned": {"vertical": 5},
            "outcome": "target_met",
            "has_answer": True,
            "same": True,
        }


def test_the_released_example_plugin_lands_in_a_result(release):
    shutil.copy(release / "plugins/example/stirwell_crest.py", ".")
    (metadata := Path("stirwell_crest-1.0.dist-info")).mkdir()
    (metadata / "METADATA").write_text("Name: stirwell-crest\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[stirwell]\ncrest = stirwell_crest\n")
    np.savez("data.npz", frequency_hz=np.linspace(1e9, 1.2e9, 300), s21=gaussian_sweeps(100, 300))
    environment = os.environ | {"PYTHONPATH": str(Path.cwd())}
    crest = stirwell("analyze", "data.npz", "--json", env=environment).json["methods"]["crest"]
    # The largest of N exponential samples averages the Nth harmonic number.
    assert crest["mean_crest_db"] == [pytest.approx(10 * np.log10(np.sum(1 / np.arange(1, 101))), abs=0.3)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["run.npz", "run.mat", "run.h5", "touchstone"])
def test_a_released_export_opens_whole(release, name):
    stored = [np.frombuffer(data, "<c16") for _, data in samples(release / f"runs/{ENDED}.stirwell")]
    arrays = read_arrays(release / "exports" / name)
    assert np.array_equal(arrays["s21"], stored)
    assert np.array_equal(arrays["angles_deg"], read_arrays(release / f"runs/{ENDED}.stirwell")["angles_deg"])


def test_the_released_journal_keeps_its_runs_and_commands_and_its_run_resumes(
    release, released_configuration, mosquitto
):
    shutil.copytree(release / "runs", "runs")
    command = {"command": "start", "target": "2dB", "plan": "spread", "max_positions": 12, "whole_plan": True}
    command |= {"labels": {"device": "A17"}, "client": "bench", "id": "1"}
    with Background("serve", "--mqtt", mosquitto.url) as daemon, connect_blocking(daemon.broker_url()) as client:
        address = ["-h", "127.0.0.1", "-p", str(Broker.parse(mosquitto.url).port)]
        topics = ["-t", "stirwell/simulated/json/command", "-e", "stirwell/simulated/json/reply/bench"]
        asking = [require_tool("mosquitto_rr"), *address, *topics, "-V", "311", "-W", "30", "-m", json.dumps(command)]
        assert json.loads(subprocess.run(asking, capture_output=True, check=True).stdout)["run_id"] == ENDED
        listed = [(run.run_id, run.status) for run in client.runs()]
        assert listed == [(ENDED, "ended"), (CUT_OFF, "interrupted"), (QUEUED, "cancelled")]
        assert client.result(ENDED).labels == {"device": "A17"}
        resumed = client.result(client.resume())
    assert (resumed.run_id, resumed.outcome, resumed.positions) == (CUT_OFF, "limit_reached", 30)
