"""The guided reference antenna procedure, and a third party's plugin."""

import asyncio
import os
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.rigs import ROOT, Background, LiveRun, gaussian_sweeps, plugin, stirwell, until

REFERENCE = ("-o", "efficiency.reference_efficiency=1", "-o", "efficiency.reference_uncertainty=5%")


def test_two_runs_share_one_target_and_rf_is_off_during_the_swap(bench, config_file):
    with Background("efficiency", "--target", "25%", *REFERENCE, "--json", stdin=subprocess.PIPE) as procedure:
        procedure.await_line("press Enter")
        assert not bench.pna.rf_on
        bench.setup, bench.seed = replace(bench.setup, model=replace(bench.setup.model, efficiencies=(1, 0.6))), 2
        procedure.process.stdin.write("\n")
        done = procedure.finish()
    found = done.json["methods"]["efficiency"]
    assert (done.status, found["total"]) == (0, [pytest.approx(0.6, rel=0.05)])
    assert 0.235 < found["uncertainty"][0] <= 0.25
    assert np.std(found["total_curve"]) / 0.6 == pytest.approx(0.245, rel=0.2)


def test_an_enter_from_before_the_request_does_not_confirm_the_swap(config_file):
    with Background("efficiency", "--target", "2dB", *REFERENCE, stdin=subprocess.PIPE) as procedure:
        print(file=procedure.process.stdin, flush=True)
        procedure.await_line("press Enter")
        done = procedure.finish()
    assert (done.status, "nobody confirmed" in done.err, done.err.count("measuring s21")) == (2, True, 1)


def test_without_an_answer_the_reference_is_kept_for_later(config_file):
    first = stirwell("efficiency", "--target", "1.5dB", *REFERENCE)
    assert (first.status, "nobody confirmed" in first.err) == (2, True)
    later = stirwell("efficiency", "--target", "1.5dB", *REFERENCE, "-o", first.err.split()[-1])
    assert (later.status, "total efficiency" in later.out) == (0, True)


@pytest.mark.parametrize(
    ("options", "message"), [((), "reference_efficiency"), (REFERENCE, "uses up the whole target")]
)
def test_a_procedure_that_cannot_succeed_moves_nothing(bench, config_file, options, message):
    done = stirwell("efficiency", "--target", "4%", *options)
    assert (done.status, message in done.err, bench.sweeps) == (2, True, [])


async def test_the_example_procedure_finds_the_shielding(bench, tmp_path):
    example = SimpleNamespace(**runpy.run_path(str(ROOT / "plugins/example/stirwell_shielding.py")))
    live = LiveRun(
        bench, tmp_path, plugin(procedures=example.stirwell_procedures()), procedure="shielding", target="2dB"
    )
    task = asyncio.create_task(live.execute())
    await until(lambda: live.chamber.prompt)
    bench.setup, bench.seed = replace(bench.setup, model=replace(bench.setup.model, efficiencies=(1, 0.1))), 2
    live.chamber.confirm()
    assert (await task).methods["shielding"]["shielding_db"] == [pytest.approx(10, abs=0.3)]


def test_the_example_plugin_installs_with_pip_and_lands_in_a_result(tmp_path):
    example = Path(__file__).parents[2] / "plugins/example"
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check", "--quiet")
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", "site", example], check=True)
    np.savez("data.npz", frequency_hz=np.linspace(1e9, 1.2e9, 300), s21=gaussian_sweeps(100, 300))
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    crest = stirwell("analyze", "data.npz", "--json", env=environment).json["methods"]["crest"]
    # The largest of N exponential samples averages the Nth harmonic number.
    assert crest["mean_crest_db"] == [pytest.approx(10 * np.log10(np.sum(1 / np.arange(1, 101))), abs=0.3)]
    assert "peak over mean power" in stirwell("analyze", "data.npz", env=environment).out
    assert "shielding" in stirwell("plugins", "--json", env=environment).json["procedures"]
