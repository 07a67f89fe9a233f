"""Getting to know a chamber: a turn of each stirrer alone, and then all axes together."""

import math
from dataclasses import dataclass
from typing import Any

from stirwell.api import Axis, InputError
from stirwell.config import Config
from stirwell.statistics.target import uncertainty_db
from stirwell_protocol import Request, Result

_JOINT_POSITIONS = 150
_DECAYS_PER_ALIAS = 5  # within 1/step: the echoes have then fallen by 22 dB when the delays wrap round
_LEAST_CORRELATION = 0.05


@dataclass(frozen=True)
class Stage:
    request: Request
    stirrer: str | None = None


def stages(config: Config, request: Request, step_deg: float) -> list[Stage]:
    """No stage has a target to meet: each measures its whole plan."""
    if not 0.1 <= step_deg <= 30:
        raise InputError(f"a step of {step_deg:g}° cannot show a coherence angle. Give one from 0.1° to 30°.")
    axes = config.motion.axes

    def asking(**fields: object) -> Request:
        return request.model_copy(update={"target": "1dB", "whole_plan": True, **fields})

    def alone(stirrer: Axis) -> Stage:
        steps = {"linear": {"steps": [step_deg * (axis is stirrer) for axis in axes]}}
        count = round(stirrer.span_deg / step_deg)
        turning = asking(plan="linear", options=steps, max_positions=count, methods=["autocovariance"])
        return Stage(turning, stirrer.name)

    plan = "auto" if any(axis.zero == "hand" for axis in axes) else "spread"
    together = asking(plan=plan, max_positions=_JOINT_POSITIONS, methods=["decay-time", "coherence-bandwidth"])
    stirrers = [axis for axis in axes if axis.role == "stirrer" and axis.zero != "hand"]
    return [*map(alone, stirrers), Stage(together)]


def character(alone: dict[str, Result], together: Result) -> dict[str, Any]:
    """For each band, what the runs of `stages` say."""
    bands = []
    for index, band in enumerate(together.bands):
        decay_time_s, fitted = _decay_time_s(together, index)
        floor = None if band.uncertainty is None else min(band.uncertainty_floor or 0, band.uncertainty)
        bands.append(
            {
                "start_hz": band.start_hz,
                "stop_hz": band.stop_hz,
                "coherence_angle_deg": {name: _coherence_angle_deg(result, index) for name, result in alone.items()},
                "one_turn_db": {name: result.bands[index].uncertainty_db for name, result in alone.items()},
                "decay_time_s": decay_time_s,
                "decay_time_fitted": fitted,
                "frequency_step_hz": decay_time_s and 1 / (_DECAYS_PER_ALIAS * decay_time_s),
                "k_factor": band.k_factor,
                "reached_db": band.uncertainty_db,
                "best_uncertainty_db": None if floor is None else uncertainty_db(floor),
            }
        )
    return {"version": 1, "bands": bands, "run_files": [result.run_file for result in (*alone.values(), together)]}


def _coherence_angle_deg(result: Result, index: int) -> float | None:
    figures = result.methods.get("autocovariance")
    return figures["coherence_angle_deg"][index] if figures else None


def _decay_time_s(result: Result, index: int) -> tuple[float | None, bool]:
    """From the delay profile. Where the sweep is too coarse for that, from |ρ| = 1/√(1 + (2πτΔf)²) at one step."""
    band, fit = result.bands[index], result.methods.get("decay-time", {})
    windows = zip(fit.get("centre_hz", ()), fit.get("decay_time_s", ()), strict=True)
    if times_s := [time_s for centre_hz, time_s in windows if time_s and band.start_hz <= centre_hz <= band.stop_hz]:
        return sum(times_s) / len(times_s), True
    figures = result.methods.get("coherence-bandwidth")
    if (
        figures
        and len(figures["offset_hz"]) > 1
        and _LEAST_CORRELATION < (rho := figures["correlation"][index][1] or 0) < 1
    ):
        return math.sqrt(rho**-2 - 1) / (2 * math.pi * figures["offset_hz"][1]), False
    return None, False
