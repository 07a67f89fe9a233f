"""Each fault, injected into the simulated bench under a live run, and into recorded data."""

import asyncio
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stirwell.recorded import analysis, files
from stirwell_plugins.simulator.bench import open_bench
from stirwell_plugins.simulator.chamber import Chamber
from stirwell_plugins.simulator.faults import FAULTS, HEALTHY, Fault
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_protocol import Request
from tests.rigs import FAST, LiveRun, codes, gaussian_sweeps, purposes

PIRKL = SETUPS["pirkl"]
LIMITS_OF_THE_DATA = {"low_snr", "few_frequencies", "few_modes", "placement_unmeasured"}
SPREAD = {"plan": "spread", "target": "0.55dB"}


async def run_with(fault, folder, setup=PIRKL, **request):
    with open_bench(setup, FAST, 1, fault) as bench:
        live = LiveRun(bench, folder, **SPREAD | request)
        result = await live.execute()
    assert set(codes(result)) - LIMITS_OF_THE_DATA <= {event.code for event in live.heard("event")}
    return result


@pytest.mark.parametrize(
    ("fault", "code", "clue", "most_positions"),
    [
        (replace(FAULTS["stall"], after=0), "stirrer_stalled", '"vertical"', 0),
        (FAULTS["stall-one"], "stirrer_stalled", '"horizontal"', 0),
        (FAULTS["stall"], "stirrer_stalled", "has not changed", 35),
        (replace(FAULTS["stall-one"], after=50), "stirrer_stalled", '"horizontal"', 80),
        (replace(FAULTS["frozen"], after=0), "frozen_trace", "sweeps when triggered", 0),
        (FAULTS["frozen"], "frozen_trace", "sweeps when triggered", 24),
        (Fault("the cable falls off", after=30, gain_db=-200), "signal_lost", "Check the cables", 24),
        (FAULTS["door"], "chamber_changed", "Check the door", 35),
        (FAULTS["drift"], "chamber_changed", "warm up", 70),
        (Fault("the phase drifts", drift_deg=1.5), "chamber_changed", "phase", 70),
    ],
    ids=lambda value: getattr(value, "summary", None),
)
@pytest.mark.parametrize("measurand", ["total", "stirred"])
async def test_a_fault_ends_the_run_by_name(tmp_path, registry, fault, code, clue, most_positions, measurand):
    result = await run_with(fault, tmp_path, measurand=measurand)
    assert (result.outcome, codes(result)) == ("fault", [code])
    assert clue in result.reason
    assert result.positions <= most_positions
    assert not any(band.met for band in result.bands)
    if result.positions:
        source = files.open_source(Path(result.run_file), registry)
        replayed = await asyncio.to_thread(analysis.replay, source, Request(), registry)
        assert (replayed.outcome, replayed.reason, replayed.bands) == ("fault", result.reason, result.bands)


async def test_a_replay_that_stops_before_a_fault_still_tells_of_it(tmp_path, registry):
    source = files.open_source(Path((await run_with(FAULTS["door"], tmp_path)).run_file), registry)
    replayed = await asyncio.to_thread(analysis.replay, source, Request(target="1.2dB"), registry)
    assert (replayed.outcome, codes(replayed)) == ("target_met", ["chamber_changed"])


@pytest.mark.parametrize("preset", SETUPS)
async def test_a_healthy_run_raises_nothing(tmp_path, preset):
    result = await run_with(HEALTHY, tmp_path, SETUPS[preset], plan="auto", target="0.9dB")
    assert result.outcome == "target_met"
    few_modes = {"few_modes", "placement_unmeasured"} if preset in ("gradoni", "oubaha") else set()  # by their volume
    assert set(codes(result)) - {"few_frequencies"} == few_modes
    assert result.bands[0].snr_db == pytest.approx(60, abs=1.5)


@pytest.mark.parametrize(
    ("fault", "code"), [(FAULTS["dead-sweep"], "dead_sweep"), (replace(FAULTS["frozen"], lasts=1), "frozen_trace")]
)
async def test_one_bad_sweep_is_kept_aside_and_taken_again(tmp_path, fault, code):
    result, healthy = await run_with(fault, tmp_path), await run_with(HEALTHY, tmp_path)
    assert (result.outcome, codes(result), result.positions) == ("target_met", [code], healthy.positions)
    assert result.bands[0].mean_power_db == pytest.approx(healthy.bands[0].mean_power_db, abs=0.001)
    assert purposes(result.run_file).count(code.partition("_")[0]) == 1


@pytest.mark.parametrize("after", range(7))
async def test_a_dead_sweep_among_the_opening_checks_misleads_none_of_them(tmp_path, after):
    result = await run_with(replace(FAULTS["dead-sweep"], after=after), tmp_path, target="1.2dB")
    assert (result.outcome, purposes(result.run_file).count("dead")) == ("target_met", 1)
    assert codes(result) == ["dead_sweep"]


@pytest.mark.parametrize(
    ("snr_db", "outcome"), [(-40, "target_unreachable"), (10, "target_unreachable"), (17, "target_met")]
)
async def test_noise_may_bias_the_mean_by_a_third_of_the_target(tmp_path, snr_db, outcome):
    result = await run_with(Fault("a loose cable", gain_db=snr_db - 60), tmp_path)
    assert (result.outcome, codes(result)) == (outcome, [] if outcome == "target_met" else ["low_snr"])
    if snr_db > 0:
        assert result.bands[0].snr_db == pytest.approx(snr_db, abs=0.5)
    if snr_db == 10:
        assert "noise adds 0.4" in result.warnings[0].message
        assert [advice.code for advice in result.advice] == ["raise_snr"]


async def test_a_swinging_stirrer_gets_the_settle_time_that_it_needs(tmp_path):
    result = await run_with(FAULTS["swing"], tmp_path, max_positions=2)
    assert codes(result) == ["still_swinging"]
    advised_s = float(result.warnings[0].message.split('settle = "')[1].split()[0])
    assert abs(FAULTS["swing"].swing_deg * np.exp(-advised_s / 0.15)) < 0.6
    assert advised_s < 3


async def test_a_step_in_the_level_meets_no_target_at_one_frequency_either(tmp_path):
    one = replace(PIRKL, stop_hz=PIRKL.start_hz, points=1)
    result = await run_with(Fault("a step", after=90, gain_db=12), tmp_path, one, k_bound=0.02, target="0.3dB")
    assert result.outcome in ("fault", "target_unreachable")


async def test_another_field_of_the_same_power_is_a_warning(tmp_path):
    result = await run_with(Fault("a warm-up", after=30, other_field=True), tmp_path)
    assert (result.outcome, codes(result)) == ("target_met", ["chamber_changed"])


async def test_a_plan_that_revisits_its_positions_is_told_so_and_gains_nothing(tmp_path):
    np.savetxt("loop.csv", np.outer(range(200), [30, 150]))
    result = await run_with(HEALTHY, tmp_path, plan="file", options={"file": {"path": "loop.csv"}})
    assert (result.outcome, codes(result)) == ("target_unreachable", ["plan_revisits"])
    assert result.bands[0].n_eff == pytest.approx(12, rel=0.1)


FREQUENCY_HZ = np.linspace(2e9, 2.4e9, 601)
ANGLES_DEG = np.outer(np.arange(120), [31, 26.05])
NOISE = 1e-4 * gaussian_sweeps(120, 601)
LATE = np.arange(120)[:, None] >= 25


@pytest.fixture(scope="module")
def s21():
    chamber = Chamber(PIRKL.model, FREQUENCY_HZ, seed=4)
    return np.array([chamber.trace("s21", angles) for angles in ANGLES_DEG])


@pytest.fixture(params=["complex", "stirred", "power", "no angles"])
def replay(request, registry):
    def save_and_replay(sweeps):
        data = {"power": abs(sweeps) ** 2} if request.param == "power" else {"s21": sweeps}
        np.savez(
            "data.npz",
            frequency_hz=FREQUENCY_HZ,
            **data,
            **{"angles_deg": ANGLES_DEG} if request.param != "no angles" else {},
        )
        asked = Request(target="0.55dB", measurand="stirred" if request.param == "stirred" else "total")
        result = analysis.replay(files.open_source(Path("data.npz"), registry), asked, registry)
        return result, set(codes(result)) - {"magnitude_only"}

    return save_and_replay


def test_a_healthy_file_raises_nothing(replay, s21):
    result, found = replay(s21)
    assert (result.outcome, found) == ("target_met", set())


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda s21: s21[0] + NOISE, "stirrer_stalled"),
        (lambda s21: s21[0] + 100 * NOISE, "stirrer_stalled"),
        (lambda s21: np.where(LATE, s21[24] + NOISE, s21), "stirrer_stalled"),
        (lambda s21: np.where(LATE, s21[24], s21), "frozen_trace"),
        (lambda s21: np.where(LATE, NOISE, s21), "signal_lost"),
        (lambda s21: np.where(LATE, 0.85 * s21, s21), "chamber_changed"),
        (lambda s21: s21 * 10 ** (np.arange(120)[:, None] * 0.03 / 20), "chamber_changed"),
    ],
)
def test_a_fault_in_a_file_is_named_and_meets_no_target(replay, s21, spoil, code):
    result, found = replay(spoil(s21))
    assert (result.outcome, code in found) == ("fault", True)


@pytest.mark.parametrize("row", [0, 1, 20])
@pytest.mark.parametrize("dead", [NOISE[0], 0])
def test_a_dead_sweep_in_a_file_is_flagged_and_left_out_but_still_exported(replay, s21, registry, row, dead):
    spoilt = s21.copy()
    spoilt[row] = dead
    result, found = replay(spoilt)
    assert (result.outcome, found, result.left_out) == ("target_met", {"dead_sweep"}, [row + 1])
    exported = analysis.with_curves(files.open_source(Path("data.npz"), registry), Request())
    assert exported.traces[result.parameter].shape[0] == 120
    assert exported.curves["power_db"] == pytest.approx(
        10 * np.log10(np.mean(abs(np.delete(s21, row, 0)) ** 2, axis=0))
    )


def test_a_strong_direct_ray_is_no_stall(replay, s21):
    assert replay(s21 + 0.2)[1] <= {"placement_unmeasured"}


def test_a_file_that_may_be_noise_says_so(replay):
    assert replay(NOISE)[1] == {"noise_possible"}


def test_dresdens_real_dead_sweep_is_left_out(reference_data, registry):
    source = files.open_source(reference_data / "dresden-dead-sweep.npz", registry)
    result = analysis.analyze(source, Request(), registry)
    assert (result.left_out, result.positions) == ([1], 49)
    assert result.bands[0].mean_power_db == pytest.approx(10 * np.log10(source.recording.traces["power"][1:, :].mean()))


@pytest.mark.parametrize("component", range(3))
def test_dresdens_healthy_turn_raises_no_guard(reference_data, registry, component):
    with np.load(reference_data / "dresden-800MHz.npz") as dresden:
        np.savez("data.npz", **{**dresden, "power": dresden["field"][..., component] ** 2})
    result = analysis.analyze(files.open_source(Path("data.npz"), registry), Request(), registry)
    assert codes(result) == ["few_frequencies", "magnitude_only"]
