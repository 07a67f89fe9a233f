"""The commands of the first afternoon, on the simulated bench."""

import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from stirwell_plugins.simulator.bench import DOOR_PIN, ENABLE_PIN, STEP_AND_DIR_PINS, STOP_PIN, open_bench
from stirwell_plugins.simulator.presets import SETUPS
from tests.rigs import FAST, Background, free_port, stirwell, wait_until

FIRST, SECOND = (step_pin for step_pin, _ in STEP_AND_DIR_PINS[:2])


@pytest.fixture
def bench(wired_bench, tmp_path):
    (tmp_path / "chamber.toml").write_text(wired_bench.configuration)
    return wired_bench


def rewrite(tmp_path, old, new):
    (path := tmp_path / "chamber.toml").write_text(path.read_text().replace(old, new))


def troubles(done):
    return [(line["part"], line["status"], line["message"]) for line in done.json["checks"] if line["status"] != "ok"]


def test_check_passes_a_sound_chamber_and_moves_nothing(bench, tmp_path):
    done = stirwell("check", "--bundle", "bundle.txt")
    assert (done.status, done.out.splitlines()[-1]) == (0, "Ready to measure.")
    assert "1001 points from 2 GHz to 2.4 GHz" in done.out
    assert "60 dB above the noise" in done.out
    assert bench.board.last_step_s(FIRST) == bench.board.last_step_s(SECOND) == 0
    bundle = (tmp_path / "bundle.txt").read_text()
    expected = ["60 dB above", "PyVISA-py ", "vna.points = 1001", "SOCKET sent '*IDN?'", "N5222B", "gpio received"]
    assert [text for text in expected if text not in bundle] == []


def test_check_names_every_part_that_fails(bench, tmp_path):
    rewrite(tmp_path, str(bench.port), str(free_port()))
    rewrite(tmp_path, "[motion]", f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n[motion]')
    rewrite(tmp_path, '"600 deg/s"', '"1200 deg/s"')
    bench.board.set_contact(DOOR_PIN, closed=False)
    done = stirwell("check", "--move", "--json")
    assert (done.status, done.json["ok"], bench.angles_deg) == (1, False, (0, 0))
    assert [part for part, _, _ in troubles(done)] == ["broker", "gpio", "gpio", "inputs", "vna", "moves"]


def test_check_with_move_finds_the_axis_that_does_not_turn(bench, tmp_path):
    rewrite(tmp_path, "home_pin = 20", "")
    bench.board.stall(SECOND)
    bench.pna.corrected = False
    (_, _, uncorrected), (_, status, stalled) = troubles(stirwell("check", "--move", "--json"))
    assert "correction is off" in uncorrected
    assert (status, stalled.startswith('axis "horizontal" turned 20° and back, and the field did not')) == (
        "failed",
        True,
    )


def test_a_bundle_holds_the_dialogue_of_a_check_that_the_daemon_made(bench, tmp_path):
    rewrite(tmp_path, "points = 1001", "points = 51")
    with Background("serve") as daemon:
        daemon.broker_url()
        assert stirwell("check", "--bundle", "bundle.txt").status == 0
    assert "sent '*IDN?'" in (tmp_path / "bundle.txt").read_text().partition("The running daemon made this check")[2]


def test_jog_and_home(bench):
    assert stirwell("jog", "vertical", "--by", "-12.5deg").out == "turned vertical by -12.5°.\n"
    assert bench.angles_deg == (-12.5, 0)
    assert stirwell("home", "--json").json["angles_deg"] == {"vertical": 0, "horizontal": 0}
    assert (bench.angles_deg, bench.board.level(ENABLE_PIN)) == ((0, 0), 1)
    assert 'Did you mean "vertical"' in stirwell("jog", "vertikal", "--by", "1").err


def test_an_axis_with_cables_is_jogged_only_a_little_and_may_go_below_its_assumed_zero(bench, tmp_path):
    rewrite(tmp_path, "home_pin = 16", "travel = [0, 300]")
    assert (stirwell("jog", "vertical", "--by", "20").status, bench.angles_deg) == (2, (0, 0))
    assert (stirwell("jog", "vertical", "--by", "-10").status, bench.angles_deg) == (0, (-10, 0))
    assert "has no home switch" in stirwell("home", "vertical").err


@pytest.mark.parametrize(("cause", "status"), [("signal", 130), ("door", 1)])
def test_a_jog_ends_for_a_signal_or_the_door(bench, cause, status):
    with Background("jog", "vertical", "--by", "1e5") as jog:
        wait_until(lambda: bench.angles_deg[0] > 5)
        jog.process.send_signal(signal.SIGTERM) if cause == "signal" else bench.board.set_contact(DOOR_PIN, False)
        assert jog.finish().status == status
    assert bench.board.level(ENABLE_PIN) == 1


def test_disarm_disables_drivers_that_were_left_on(bench):
    bench.board.drive(ENABLE_PIN, 0)
    assert (stirwell("disarm").status, bench.board.level(ENABLE_PIN)) == (0, 1)


def test_enter_confirms_a_manual_step(bench, tmp_path):
    rewrite(tmp_path, "home_pin = 20", '[[motion.axes]]\nname = "antenna"\ndriver = "manual"\nendless = true')
    with Background("measure", "--target", "1.5dB", "--plan", "linear", stdin=subprocess.PIPE) as run:
        run.await_line('Set "antenna" to 0°.* press Enter')
        assert bench.sweeps == []
        print(file=run.process.stdin, flush=True)
        assert run.finish().status == 0


def test_a_daemons_emergency_stop_holds_until_it_is_released_and_reset(bench):
    with Background("serve") as daemon:
        url = daemon.broker_url()

        def remote(*arguments):
            return stirwell(*arguments, "--mqtt", url, "--json")

        bench.board.set_contact(STOP_PIN, closed=False)
        assert "Release it first" in remote("reset").err
        bench.board.set_contact(STOP_PIN, closed=True)
        assert (remote("status").json["state"], remote("start", "--target", "1dB").status) == ("stopped", 1)
        assert (remote("reset").status, remote("start", "--target", "1.5dB", "--wait").status) == (0, 0)


@pytest.mark.parametrize(("points", "fitted"), [(1001, True), (301, False)])
def test_characterise_finds_what_the_chamber_was_built_with(tmp_path, points, fitted):
    setup = replace(SETUPS["pirkl"], points=points)
    with open_bench(setup, FAST, seed=1) as bench:
        (tmp_path / "chamber.toml").write_text(bench.configuration)
        (band,) = stirwell("characterise", "--step", "2", "--json").json["bands"]
    assert (band["decay_time_s"], band["decay_time_fitted"]) == (pytest.approx(480e-9, rel=0.15), fitted)
    assert band["frequency_step_hz"] == pytest.approx(1 / (5 * band["decay_time_s"]))
    for axis, name in enumerate(("vertical", "horizontal")):
        half_deg = band["coherence_angle_deg"][name] / 2
        sweeps = [
            bench.chamber.trace("s21", [at + turn * half_deg * (n == axis) for n in (0, 1)])
            for at in range(0, 360, 30)
            for turn in (0, 1)
        ]
        assert abs(np.corrcoef(np.ravel(sweeps[::2]), np.ravel(sweeps[1::2]))[0, 1]) == pytest.approx(0.5, abs=0.07)
    assert 0 < band["best_uncertainty_db"] < band["reached_db"] < min(band["one_turn_db"].values())
