"""Simulated measurements as files, analysed the way a user's are."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.virtual import registry
from stirwell.api import Floats
from stirwell.recorded import analysis, files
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
