"""The program, as a user runs it."""

import os
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest

from stirwell.config import load_config, parse_config
from stirwell.store.reader import read_run
from stirwell_protocol import CommandError, connect
from tests.rigs import Background, Mosquitto, free_port, gaussian_sweeps, stirwell, wait_until


def test_the_demo_shows_its_progress_and_ends_with_a_summary_and_a_run_file():
    demo = stirwell("demo", "--target", "1dB", "--exit")
    assert demo.status == 0
    assert re.search(r"N \d+  N_eff [\d.]+  u [\d.]+ dB, target 1.000 dB  0:\d\d left", demo.err)
    assert demo.out.startswith("Target met.")
    assert read_run(Path(re.search("Run file: (.*)", demo.out)[1])).result["outcome"] == "target_met"


def test_the_demo_keeps_its_dashboard_up_until_ctrl_c():
    with Background("demo", "--target", "1dB") as demo:
        with urllib.request.urlopen(demo.await_line(r"stays up at (\S+)\. ")[1]) as page:
            assert b"Stirwell" in page.read()
        demo.process.send_signal(signal.SIGINT)
        done = demo.finish()
    assert (done.status, done.out.startswith("Target met.")) == (0, True)


def test_measure_replay_export_and_analyze_agree(config_file):
    config_file.write_text(config_file.read_text().replace("points =", 'parameters = ["S21", "s11"]\npoints ='))
    measured = stirwell("measure", "-c", config_file, "--target", "20%", "--json")
    result = measured.json
    assert (measured.status, result["target"]) == (0, {"uncertainty": 0.2, "coverage": None})
    assert result == read_run(Path(result["run_file"])).result
    assert stirwell("export", result["run_file"], "out.npz").status == 0
    replayed = stirwell("replay", "out.npz", "--target", "20%", "--json").json
    unknown_to_an_export = {"snr_db": None, "modal_overlap": None}
    assert replayed["positions"] == result["positions"]
    assert replayed["bands"] == [result["bands"][0] | unknown_to_an_export]
    (analysed,) = stirwell("analyze", "out.npz", "--json").json["bands"]
    assert analysed == replayed["bands"][0] | {"target": None, "met": None, "verdict": analysed["verdict"]}
    assert stirwell("analyze", "out.npz", "--parameter", "s11", "--json").json["measurand"] == "stirred"
    assert stirwell("replay", "out.npz", "--target", "5%").status == 3
    refused = stirwell("export", result["run_file"], "out.npz")
    assert (refused.status, "--force" in refused.err) == (2, True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_mid_move_ramps_down_and_leaves_a_readable_run(slow_bench, number):
    Path("chamber.toml").write_text(slow_bench.configuration)
    with Background(
        "measure", "--target", "0.3dB", "--plan", "linear", "-o", "linear.steps=170,170", "--json"
    ) as measure:
        wait_until(lambda: slow_bench.angles_deg[0] > 15)
        at_signal_deg = slow_bench.angles_deg[0]
        for _ in range(2):  # an impatient user
            os.killpg(measure.process.pid, number)
        done = measure.finish()
    assert (done.status, done.json["outcome"], done.json["positions"]) == (130, "aborted", 1)
    assert at_signal_deg + 4 <= slow_bench.angles_deg[0] < 170  # braking from 40°/s at 200°/s² takes 4°
    assert read_run(Path(done.json["run_file"])).result == done.json
    assert (slow_bench.board.level(22), slow_bench.pna.mode) == (1, "CONT")


async def test_measure_publishes_and_can_be_aborted_but_takes_no_other_run(config_file, mosquitto):
    with Background("measure", "-c", config_file, "--target", "0.1dB", "--mqtt", mosquitto.url, "--json") as measure:
        async with connect(measure.broker_url()) as client:
            with pytest.raises(CommandError, match="single run"):
                await client.start("1dB")
            result = await client.result(await client.abort())
        done = measure.finish()
    assert (done.status, done.json) == (3, result.as_map())


MEASURE = ["measure", "--target", "1dB"]
NO_LIBRARY = (r"library = .*", 'library = "absent"', "apt install python3-rpi-lgpio")
NO_STORAGE = (r"\[chamber\]", '[storage]\ndirectory = "chamber.toml/runs"\n[chamber]', "storage.directory")


@pytest.mark.parametrize(
    ("command", "pattern", "replacement", "message"),
    [
        (MEASURE, r"::\d+::SOCKET", "::{port}::SOCKET", "Check that it is on"),
        *((command, *missing) for command in (MEASURE, ["serve"]) for missing in (NO_LIBRARY, NO_STORAGE)),
    ],
)
def test_a_missing_part_is_named_before_anything_moves(bench, config_file, command, pattern, replacement, message):
    config_file.write_text(re.sub(pattern, replacement.format(port=free_port()), bench.configuration))
    done = stirwell(*command)
    assert (done.status, message in done.err) == (1, True), done.err
    assert (bench.sweeps, bench.angles_deg) == ([], (0, 0))


def test_measure_needs_its_broker(bench, config_file):
    done = stirwell("measure", "--target", "1dB", "--mqtt", url := f"mqtt://127.0.0.1:{free_port()}")
    assert (done.status, f"broker at {url}" in done.err, bench.sweeps) == (1, True, [])


def test_serve_waits_for_a_broker_that_starts_later(config_file, tmp_path):
    broker = Mosquitto(tmp_path)
    with Background("serve", "--mqtt", broker.url) as daemon:
        daemon.await_line("the link is tried again")
        with broker:
            wait_until(lambda: stirwell("status", "--mqtt", broker.url).status == 0)
            done = stirwell("start", "--target", "1dB", "--wait", "--mqtt", broker.url, "--json")
    assert done.json["outcome"] == "target_met"


def test_a_broker_that_accepts_and_stays_silent_is_named(config_file):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        done = stirwell("measure", "--target", "1dB", "--mqtt", f"mqtt://127.0.0.1:{silent.getsockname()[1]}")
    assert (done.status, "does not answer" in done.err) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("measure -c absent.toml --target 1dB", "stirwell init"),
        ("measure", "needs a target"),
        ("measure --target 0dB", "never be met"),
        ("measure --target 1dB --max-positions 0", "max_positions"),
        ("measure --target 1dB --band 2GHz:3GHz --bands 2", "exclude each other"),
        ("measure --target 1dB -o steps", "NAME.KEY=VALUE"),
        ("measure --target 1dB -o absorption.empty=absent.npz", "absorption.empty: there is no file"),
        ("demo --preset pirkel", 'Did you mean "pirkl"'),
        ("analyze absent.npz", "No such file"),
        ("analyze chamber.toml", ".stirwell, .cti, .csv"),
        ("plan maximum --count 9", 'Did you mean "maximin"'),
        ("status --mqtt localhost", "mqtt://HOST:PORT"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(config_file, arguments, message):
    done = stirwell(*arguments.split(), "--json")
    assert (done.status, message in done.err, message in done.json["error"]) == (2, True, True), done.err


def test_init_writes_a_configuration_that_loads_with_all_its_options_and_never_overwrites(registry):
    assert stirwell("init").status == 0
    text = load_config(Path("chamber.toml"), registry).text
    assert len(parse_config(re.sub(r"(?m)^# (?=\[|\w+ = )", "", text), Path(), registry).motion.axes) == 2
    assert stirwell("init").status == 2


def test_plan_prints_angles():
    assert stirwell("plan", "linear", "--count", 2, "--axes", 1, "-o", "linear.steps=3.6").json == {
        "angles_deg": [[0], [3.6]]
    }


def test_installed_plugins_are_found_and_a_broken_or_talkative_one_spoils_nothing(tmp_path):
    (metadata := tmp_path / "extra-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[stirwell]\ntalkative = talkative\nbroken = absent_module\n")
    (tmp_path / "talkative.py").write_text(
        "from stirwell.api import *\nprint('hello')\n@hookimpl\ndef stirwell_methods():\n"
        "    return [Method('count', 'counts', lambda data, options: print('hi') or {'n': data.positions})]\n"
    )
    np.savez("data.npz", frequency_hz=np.linspace(2e9, 3e9, 300), s21=gaussian_sweeps(9, 300))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert stirwell("plugins", "--json", env=environment).json["methods"]["count"] == "counts"
    result = stirwell("analyze", "data.npz", "--json", env=environment).json
    assert result["methods"]["count"] == {"n": 9}
    assert [warning["code"] for warning in result["warnings"]] == ["noise_possible", "plugin_failed"]


def test_a_terminal_without_unicode_gets_its_summary():
    np.savez("data.npz", frequency_hz=np.linspace(2e9, 3e9, 300), s21=gaussian_sweeps(9, 300))
    done = stirwell("analyze", "data.npz", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.status, "9 positions ? 300 points" in done.out) == (0, True)


def test_help_imports_nothing_heavy():
    probe = "import sys, stirwell.cli.app; print(*{'numpy', 'pydantic', 'asyncio', 'aiomqtt'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == ""
