"""What holds for all methods, whatever the data."""

import importlib
import json
import pkgutil
from pathlib import Path

import numpy as np
import pytest

import stirwell_plugins.analysis
from benchmarks.recordings import analyze, record, steps
from benchmarks.scenarios import room
from stirwell.cli.summary import summarize
from tests.rigs import codes, gaussian_sweeps

SECOND = {
    "efficiency": {"reference": "data.npz", "reference_efficiency": 1},
    "absorption": {"empty": "data.npz"},
    "loading": {"loaded": "data.npz"},
    "stirrer-volume": {"stirrer_volume": 1},
    "max-clique": {"time_limit": "0.2 s"},
}
FREQUENCY_HZ = np.linspace(2e9, 2.1e9, 300)


def test_all_apply_to_a_full_measurement_and_describe_every_figure(registry):
    record("data.npz", room(300), (2e9, 2.2e9, 1201), steps(120, 3, 0), parameters=("s21", "s11", "s22"))
    result = analyze("data.npz", "all", volume=45, bands=2, options=SECOND)
    assert (result.skipped, set(result.methods)) == ({}, set(registry.methods.items))
    for name, output in json.loads(json.dumps(result.methods, allow_nan=False)).items():
        assert output.keys() - {"about", "notes"} == output["about"].keys(), name
        for key, about in output["about"].items():
            value = output[key]
            for axis in about["over"]:
                ticks = {"band": result.bands, "frequency_hz": range(result.points)}.get(axis) or output[axis]
                if value is not None:
                    assert len(value) == len(ticks[0] if isinstance(ticks[0], list) else ticks), (name, key, axis)
                    value = value[0]
    summary = summarize(result, with_methods=True)
    assert summary.index("independent samples") < summary.index("IEC 2003") < summary.index("decay time")


@pytest.mark.parametrize(
    "arrays",
    [
        {"s21": gaussian_sweeps(30, 300)},
        {"s21": gaussian_sweeps(5, 300), "s22": np.ones((5, 300), complex)},
        {"s11": gaussian_sweeps(30, 300).astype(np.complex64)},
        {"s21": np.tile(gaussian_sweeps(1, 300), (30, 1))},
        {"s21": np.zeros((30, 300), complex)},
        {"s21": gaussian_sweeps(30, 300) * (np.arange(300) > 100)},
        {"s21": gaussian_sweeps(30, 1), "frequency_hz": FREQUENCY_HZ[:1]},
        {"s21": gaussian_sweeps(30, 1) * np.ones(300)},
        {
            "s21": gaussian_sweeps(30, 300),
            "frequency_hz": np.geomspace(1e9, 1.4e9, 300),
            "angles_deg": np.zeros((30, 2)),
        },
        {"power": (100 * abs(gaussian_sweeps(30, 300))).astype(np.int32)},
        {"field": abs(gaussian_sweeps(30, 900)).reshape(30, 300, 3)},
    ],
)
def test_odd_data_get_figures_or_a_reason_and_never_a_failure(arrays, registry):
    np.savez("data.npz", **{"frequency_hz": FREQUENCY_HZ, **arrays})
    result = analyze("data.npz", "all", volume=45, options=SECOND)
    assert [w.message for w in result.warnings if w.code == "plugin_failed" and "data.npz" not in w.message] == []
    assert result.methods.keys() | result.skipped.keys() == registry.methods.items.keys()
    assert summarize(result, with_methods=True)


def test_what_is_missing_is_named():
    np.savez(
        "data.npz", frequency_hz=FREQUENCY_HZ, power=abs(gaussian_sweeps(30, 300)), angles_deg=np.arange(30) ** 1.5
    )
    result = analyze("data.npz", "loading", "quality-factor", "efficiency")
    assert result.skipped["loading"] == "it needs phase and even steps, as in the plan linear."
    assert ("--volume" in result.skipped["quality-factor"], "second run" in result.skipped["efficiency"]) == (
        True,
        True,
    )
    assert codes(result).count("not_applicable") == 3


def test_above_500_positions_a_matrix_is_built_only_when_asked_for():
    np.savez("data.npz", frequency_hz=FREQUENCY_HZ[:40], s21=gaussian_sweeps(501, 40))
    assert "only when asked" in analyze("data.npz").skipped["entropy"]
    assert "entropy" in analyze("data.npz", "entropy").methods


def test_the_manual_names_every_method_and_public_function(registry):
    manual = (Path(__file__).parents[3] / "docs/methods.md").read_text()
    modules = (f"stirwell_plugins.analysis.{m.name}" for m in pkgutil.iter_modules(stirwell_plugins.analysis.__path__))
    functions = [name for module in modules for name in getattr(importlib.import_module(module), "__all__", ())]
    assert [name for name in (*registry.methods.items, *functions) if f"`{name}`" not in manual] == []
