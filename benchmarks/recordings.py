"""Simulated measurements as files, analysed the way a user's are."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.virtual import registry
from stirwell.api import Floats, Values
from stirwell.recorded import analysis, files
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.goal import Goal
from stirwell_plugins.simulator.chamber import Chamber, ChamberModel
from stirwell_protocol import Request, Result


def steps(positions: int, *steps_deg: float) -> Floats:
    return np.outer(np.arange(positions), steps_deg) % 360


def record(
    path: Path | str,
    model: ChamberModel,
    sweep: tuple[float, float, int],
    angles_deg: Floats,
    seed: int = 1,
    parameters: Sequence[str] = ("s21",),
) -> Chamber:
    chamber = Chamber(model, np.linspace(*sweep), seed)
    traces: dict[str, Any] = {name: [chamber.trace(name, angles) for angles in angles_deg] for name in parameters}
    np.savez(path, frequency_hz=chamber.frequency_hz, angles_deg=angles_deg, **traces)
    return chamber


def analyze(path: Path | str, *methods: str, **request: Any) -> Result:
    asked = Request(**{"methods": list(methods) or None, **request})
    return analysis.analyze(files.open_source(Path(path), registry()), asked, registry())


def empty_assessment(frequency_hz: Floats, has_phase: bool, placement: Values | None, **request: Any) -> Assessment:
    """An assessment for sweeps without angles, as that of a file with these placements begins."""
    goal = Goal.of(Request(**request), frequency_hz, request.get("parameter", "s21"), has_phase)
    return Assessment(goal, frequency_hz, None, placements=0 if placement is None else len(np.unique(placement)))


def assess(frequency_hz: Floats, sweeps: Values, placement: Values | None = None, **request: Any) -> Assessment:
    """Assess N × M amplitudes or powers, without the detour through a file."""
    assessment = empty_assessment(frequency_hz, np.iscomplexobj(sweeps), placement, **request)
    for row, values in enumerate(sweeps):
        assessment.add(values, None, None if placement is None else int(placement[row]))
    return assessment


def figures(path: Path | str, method: str, options: dict[str, Any] | None = None, **request: Any) -> dict[str, Any]:
    """One method's output, with numbers as arrays in which null is NaN."""
    result = analyze(path, method, options={method: options or {}}, **request)
    if method not in result.methods:
        raise LookupError(result.warnings[-1].message)
    return {key: _array(value) for key, value in result.methods[method].items()}


def _array(value: Any) -> Any:
    try:
        return np.array(value, float) if value != [] else value
    except (TypeError, ValueError):
        return value
