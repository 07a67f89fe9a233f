import sys
import threading

import numpy as np
import pytest

from stirwell.api import InputError, Method, NotApplicableError, OnlineMethod, Plan, Settings
from tests.rigs import LiveRun, codes, plugin


def impatient(text):
    return text + '[analysis]\ntimeout = "1 s"\n'


@pytest.fixture
def hang():
    release = threading.Event()
    yield lambda *_: release.wait()
    release.set()


def raising(error):
    def fail(*_):
        raise error

    return fail


async def test_figures_land_in_the_result_as_plain_values(bench, tmp_path):
    class Options(Settings):
        gain: float = 1

    def analyze(measurement, options):
        return {"n": np.int64(measurement.positions) * options.gain, "curve": np.array([1, np.nan]), 3: 1 + 2j}

    counting = OnlineMethod("counting", "", lambda setup, options: lambda sweep: {"seen": sweep.position})
    offers = plugin(methods=[Method("mine", "", analyze, Options)], online_methods=[counting])
    live = LiveRun(bench, tmp_path, offers, max_positions=6, options={"mine": {"gain": 2}})
    result = await live.execute()
    assert result.methods["mine"] == {"n": 12, "curve": [1, None], "3": [1, 2]}
    assert result.methods["counting"] == {"seen": 6}
    assert any("counting" in progress.methods for progress in live.heard("progress"))


@pytest.mark.parametrize("misbehave", [raising(ValueError("no")), lambda *_: sys.exit(1), lambda *_: {"x": object()}])
async def test_a_method_that_fails_costs_a_warning(bench, tmp_path, misbehave):
    online = OnlineMethod("online", "", lambda setup, options: misbehave)
    offers = plugin(methods=[Method("after", "", misbehave)], online_methods=[online])
    result = await LiveRun(bench, tmp_path, offers).execute()
    assert (result.outcome, codes(result)) == ("target_met", ["plugin_failed"] * 2)
    assert "autocovariance" in result.methods


async def test_a_method_that_hangs_costs_a_warning(bench, tmp_path, hang):
    offers = plugin(methods=[Method("after", "", hang)], online_methods=[OnlineMethod("online", "", hang)])
    result = await LiveRun(bench, tmp_path, offers, edit=impatient, methods=["after", "online"]).execute()
    assert (result.outcome, codes(result), result.methods) == ("target_met", ["plugin_slow"] * 2, {})


async def test_an_online_method_cannot_change_a_sweep(bench, tmp_path):
    vandal = OnlineMethod("vandal", "", lambda setup, options: lambda sweep: sweep.traces["s21"].fill(0))
    result = await LiveRun(bench, tmp_path, plugin(online_methods=[vandal])).execute()
    assert "read-only" in result.warnings[0].message


@pytest.mark.parametrize(("methods", "expected"), [(None, []), (["picky"], ["not_applicable"])])
async def test_a_method_that_does_not_apply_says_so_only_when_named(bench, tmp_path, methods, expected):
    offers = plugin(methods=[Method("picky", "", raising(NotApplicableError("it needs S11.")))])
    assert codes(await LiveRun(bench, tmp_path, offers, methods=methods, max_positions=3).execute()) == expected


async def test_a_plugin_that_did_not_load_is_a_warning_in_the_result(bench, tmp_path):
    result = await LiveRun(bench, tmp_path, plugin(plans=[None])).execute()
    assert (result.outcome, codes(result)) == ("target_met", ["plugin_failed"])


@pytest.mark.parametrize("bad", [[1], [np.nan, 0], ["a", "b"], None])
async def test_a_plans_bad_position_is_never_driven_to(bench, tmp_path, bad):
    offers = plugin(plans=[Plan("mine", "", lambda request, options: iter([[0, 0], [30, 40], bad]))])
    result = await LiveRun(bench, tmp_path, offers, plan="mine").execute()
    assert (result.outcome, result.positions, codes(result)) == ("plan_exhausted", 2, ["plugin_failed"])
    assert bench.angles_deg == (30, 40)


async def test_no_plan_gets_past_the_travel_limits(bench, tmp_path):
    offers = plugin(plans=[Plan("mine", "", lambda request, options: [[91, 0]])])
    limited = lambda text: text.replace('role = "stirrer"', "travel = [0, 90]")  # noqa: E731
    with pytest.raises(InputError, match="outside the travel"):
        await LiveRun(bench, tmp_path, offers, edit=limited, plan="mine", confirm_zero=True).execute()
