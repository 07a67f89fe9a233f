"""What `stirwell check` finds by sweeping the resting chamber, and by probing the broker."""

import contextlib
import re
from dataclasses import replace

import pytest

from stirwell.config import parse_config
from stirwell.service import broker_probe
from stirwell.service.daemon import Daemon
from stirwell_plugins.simulator import pna
from stirwell_plugins.simulator.bench import open_bench
from stirwell_plugins.simulator.faults import Fault
from stirwell_plugins.simulator.presets import SETUPS
from tests.rigs import FAST, ROOT, LiveRun, Mosquitto

NARROW = replace(SETUPS["pirkl"], stop_hz=2.08e9, points=201)
"""Its frequency step is 0.19 over its decay time, at which an analog sweep loses 0.8 dB."""
NEVER_STEPS = '[trigger.hold_if_known]\n"SENS1:SWE:GEN" = ""'


def checking(bench, folder, dialect="", more=""):
    (folder / "runs").mkdir()
    (folder / "mine.toml").write_text(f'version = 1\nextends = "keysight-pna"\n{dialect}')
    return LiveRun(
        bench, folder, procedure="check", edit=lambda text: text.replace("[vna]", '[vna]\ndialect = "mine.toml"') + more
    )


async def verdicts(live):
    """For each part, the status and the message of its last verdict."""
    checks = (await live.execute()).methods["check"]["checks"]
    return {check["part"]: (check["status"], check["message"]) for check in checks}


def number_in(message, pattern):
    return float(re.search(pattern, message)[1])


@pytest.fixture
def bench():
    with open_bench(NARROW, FAST, seed=1) as bench:
        yield bench


class ReleasedVna:
    """A driver with only the members that the first release asked for."""

    MEMBERS = "identity frequency_hz corrected switches_rf fingerprint sweep fetch set_rf reopen"

    def __init__(self, vna):
        self._vna = vna

    def __getattr__(self, name):
        if name not in self.MEMBERS.split():
            raise AttributeError(name)
        return getattr(self._vna, name)


def with_released_driver(live):
    real = live.config.vna_driver

    @contextlib.asynccontextmanager
    async def open_released(settings):
        async with real.open(settings) as vna:
            yield ReleasedVna(vna)

    live.config = replace(live.config, vna_driver=replace(real, open=open_released, silence=None))
    live.wrap_vna(lambda vna: None)
    return live


async def test_a_stepped_sweep_has_no_loss_and_gives_the_decay_time(bench, tmp_path):
    found = await verdicts(checking(bench, tmp_path))
    assert {status for status, _ in found.values()} == {"ok"}
    assert "IF bandwidth of 1 kHz reads the same level" in found["speed"][1]
    assert number_in(found["step"][1], r"about (\d+) ns") == pytest.approx(480, rel=0.25)


@pytest.mark.parametrize("prepare", [lambda live: live, with_released_driver], ids=["scpi", "released driver"])
async def test_an_analog_sweep_is_found_by_its_loss_and_the_bandwidth_is_put_back(bench, tmp_path, prepare):
    status, message = (await verdicts(prepare(checking(bench, tmp_path, NEVER_STEPS))))["speed"]
    assert (status, 'vna.if_bandwidth = "1 kHz"' in message) == ("warning", True)
    assert number_in(message, r"reads ([\d.]+) dB lower") == pytest.approx(0.8, abs=0.25)
    assert (bench.pna.numbers["if_bandwidth"], bench.pna.free_running) == (100e3, True)


async def test_a_source_that_ramps_at_any_bandwidth_is_found_by_a_longer_sweep(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(pna, "_STEPS_UP_TO_HZ", 0)
    status, message = (await verdicts(checking(bench, tmp_path, NEVER_STEPS)))["speed"]
    assert (status, "than one with a sweep time of" in message) == ("warning", True)
    assert bench.pna.sweep_time_s == bench.pna.shortest_sweep_time_s


async def test_a_coarse_step_is_told_with_the_points_that_would_do(tmp_path):
    with open_bench(replace(NARROW, stop_hz=2.4e9), FAST, seed=1) as bench:
        status, message = (await verdicts(checking(bench, tmp_path)))["step"]
    assert status == "warning"
    assert number_in(message, r"vna.points to (\d+)") == pytest.approx(5 * 480e-9 * 400e6, rel=0.5)


@pytest.mark.parametrize("gain_db", [-52, -45])
async def test_a_small_noise_margin_is_told_and_is_no_loss(tmp_path, gain_db):
    fault = Fault("the signal is weak", gain_db=gain_db)
    with open_bench(replace(NARROW, points=101, stop_hz=2.04e9), FAST, seed=1, fault=fault) as bench:
        found = await verdicts(checking(bench, tmp_path))
    assert [part for part, (status, _) in found.items() if status != "ok"] == ["signal"]
    assert number_in(found["signal"][1], r"only (\d+) dB") == pytest.approx(60 + fault.gain_db, abs=2)
    assert "vna.power" in found["signal"][1]


async def test_a_vna_that_cannot_break_off_its_sweep_is_told_with_the_time(bench, tmp_path):
    bench.pna.numbers["if_bandwidth"] = 2e3
    live = checking(bench, tmp_path, '[trigger]\nstops_mid_sweep = false\n[sweep]\nif_bandwidth = ""')
    status, message = (await verdicts(live))["vna"]
    assert (status, "RF may stay on for a whole sweep" in message) == ("warning", True)
    assert number_in(message, r"up to ([\d.]+) s") >= 0.12


async def test_an_acl_that_silences_the_chamber_is_named_by_check_and_by_serve(bench, tmp_path, registry, monkeypatch):
    monkeypatch.setattr(broker_probe, "_ECHO_S", 0.2)
    broker = Mosquitto(tmp_path)
    broker.config.write_text(f"user root\n{broker.config.read_text()}acl_file {ROOT / 'deploy/mosquitto.acl'}\n")
    table = f'\n[mqtt]\nurl = "{broker.url}"\nusername = "rc1"'
    named = 'the user "rc1" publishes to stirwell/simulated/probe'
    with broker:
        status, message = (await verdicts(checking(bench, tmp_path, more=table)))["broker"]
        assert (status, named in message) == ("failed", True)
        daemon = Daemon(parse_config(bench.configuration + table, tmp_path, registry), registry, "service")
        heard = []
        daemon.listeners.append(heard.append)
        async with daemon.open():
            assert named in heard[0].message
