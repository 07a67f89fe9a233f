"""Getting to know a chamber: a turn of each stirrer alone, several placements, and then all axes together."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field, field_validator

from stirwell.api import (
    Degrees,
    Feedback,
    Figure,
    Figures,
    FinishedRun,
    InputError,
    JobSetup,
    Lab,
    Procedure,
    Settings,
    hookimpl,
)

_JOINT_POSITIONS = 150
_POSITIONS_AT_A_PLACEMENT = 20
_FEWEST_PLACEMENTS = 3
_ONE_DB = 10**0.1 - 1  # every run has a target, though these measure their whole plan whatever it is
_DECAYS_PER_ALIAS = 5  # within 1/step: the echoes have then fallen by 22 dB when the delays wrap round
_LEAST_CORRELATION = 0.05


class Options(Settings):
    step_deg: Degrees = Field(1.0, alias="step", description="between positions; under half the coherence angle; 1 deg")
    placements: int | None = Field(
        None, ge=0, le=50, description="of the antennas to compare, or 0; by default all that a motor can reach"
    )

    @field_validator("placements")
    @classmethod
    def _check_placements(cls, placements: int | None) -> int | None:
        if placements and placements < _FEWEST_PLACEMENTS:
            raise InputError(f"the difference between placements needs {_FEWEST_PLACEMENTS} or more. Six are better.")
        return placements

    @field_validator("step_deg")
    @classmethod
    def _check_step(cls, step_deg: float) -> float:
        if not 0.1 <= step_deg <= 30:
            raise InputError(f"a step of {step_deg:g}° cannot show a coherence angle. Give one from 0.1° to 30°.")
        return step_deg


async def characterise(lab: Lab, options: Options) -> Figures:
    """Find each stirrer's coherence angle, the decay time, the placement term and the best uncertainty."""
    axes = lab.setup.axes
    target = None if lab.setup.target else _ONE_DB
    alone = {}
    for stirrer in (axis for axis in axes if axis.role == "stirrer" and axis.zero != "hand"):
        alone[stirrer.name] = await lab.measure(
            f"{stirrer.name} alone",
            target=target,
            plan="linear",
            options={"linear": {"steps": [options.step_deg if axis is stirrer else 0.0 for axis in axes]}},
            max_positions=max(1, round(stirrer.span_deg / options.step_deg)),
            whole_plan=True,
            methods=["autocovariance"],
        )
    placed = await _measure_placements(lab, options, target)
    spreads = await lab.keep_placement_spread(placed) if placed else []
    together = await lab.measure(
        target=target,
        plan="auto" if any(axis.zero == "hand" for axis in axes) else "spread",
        max_positions=_JOINT_POSITIONS,
        whole_plan=True,
        methods=["decay-time", "coherence-bandwidth"],
    )
    bands = [_describe_band(index, alone, together, spreads) for index in range(len(together.bands))]
    return {
        "bands": bands,
        "step_deg": options.step_deg,
        "run_files": [str(run.path) for run in (*alone.values(), *placed, together)],
        **{key: [band[key] for band in bands] for key in _FIGURES},
        "largest_coherence_angle_deg": [_largest(band["coherence_angle_deg"]) for band in bands],
    }


async def _measure_placements(lab: Lab, options: Options, target: float | None) -> list[FinishedRun]:
    """Stir at each of several placements: in one run if there is a turntable, or else in one run for each."""
    placements = _placements_to_measure(lab.setup, options)
    if not placements:
        return []
    if any(axis.role == "turntable" for axis in lab.setup.axes):
        table = {"stirrer_positions": _POSITIONS_AT_A_PLACEMENT, "table_positions": placements}
        run = await lab.measure(
            "placements",
            target=target,
            plan="turntable",
            options={"turntable": table},
            max_positions=placements * _POSITIONS_AT_A_PLACEMENT,
            whole_plan=True,
            methods=[],
        )
        return [run]
    runs = []
    for number in range(1, placements + 1):
        if number > 1:
            await lab.ask(
                f"Move an antenna to placement {number} of {placements}: half a wavelength or more from its earlier "
                "places, and pointing another way. Then leave the chamber and close the door."
            )
        run = await lab.measure(
            f"placement {number}",
            target=target,
            plan="spread",
            max_positions=_POSITIONS_AT_A_PLACEMENT,
            whole_plan=True,
            methods=[],
        )
        runs.append(run)
    return runs


def _placements_to_measure(setup: JobSetup, options: Options) -> int:
    """As many as the user asks for. By default, no person is called."""
    if options.placements is not None:
        return options.placements
    turntables = [axis for axis in setup.axes if axis.role == "turntable"]
    if not turntables or len(turntables) == len(setup.axes) or any(axis.zero == "hand" for axis in setup.axes):
        return 0
    within_reach = max(int(axis.span_deg / Feedback.placement_deg(axis)) for axis in turntables)
    return within_reach if within_reach >= _FEWEST_PLACEMENTS else 0


def _check(setup: JobSetup, options: Options) -> None:
    if options.placements and not any(axis.role == "stirrer" for axis in setup.axes):
        raise InputError("placements are compared by stirring at each, and this chamber has no stirrer.")


def _placement_spread(band: Mapping[str, Any], spreads: Sequence[Mapping[str, Any]], measurand: str) -> float | None:
    for spread in spreads:
        if (spread["start_hz"], spread["measurand"]) == (band["start_hz"], measurand):
            return float(spread["value"])
    return None


def _describe_band(
    index: int, alone: Mapping[str, FinishedRun], together: FinishedRun, spreads: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    band = together.bands[index]
    decay_time_s, fitted = _decay_time_s(together, index)
    best_db = None
    if band["uncertainty"] is not None:
        best_db = 10 * math.log10(1 + min(band["uncertainty_floor"] or 0, band["uncertainty"]))
    return {
        "start_hz": band["start_hz"],
        "stop_hz": band["stop_hz"],
        "coherence_angle_deg": {name: _coherence_angle_deg(run, index) for name, run in alone.items()},
        "one_turn_db": {name: run.bands[index]["uncertainty_db"] for name, run in alone.items()},
        "decay_time_s": decay_time_s,
        "decay_time_fitted": fitted,
        "frequency_step_hz": 1 / (_DECAYS_PER_ALIAS * decay_time_s) if decay_time_s else None,
        "k_factor": band["k_factor"],
        "placement_spread": _placement_spread(band, spreads, "total"),
        "stirred_placement_spread": _placement_spread(band, spreads, "stirred"),
        "reached_db": band["uncertainty_db"],
        "best_uncertainty_db": best_db,
    }


def _largest(angles_deg: Mapping[str, float | None]) -> float | None:
    return max(filter(None, angles_deg.values()), default=None)


def _coherence_angle_deg(run: FinishedRun, index: int) -> float | None:
    figures = run.methods.get("autocovariance")
    return figures["coherence_angle_deg"][index] if figures else None


def _decay_time_s(run: FinishedRun, index: int) -> tuple[float | None, bool]:
    """The decay time, and whether it was fitted to the delay profile.

    Where the sweep is too coarse for that, it comes from |ρ| = 1/√(1 + (2πτΔf)²) at one frequency step.
    """
    band = run.bands[index]
    fit = run.methods.get("decay-time", {})
    windows = zip(fit.get("centre_hz", ()), fit.get("decay_time_s", ()), strict=True)
    if times_s := [time_s for hz, time_s in windows if time_s and band["start_hz"] <= hz <= band["stop_hz"]]:
        return sum(times_s) / len(times_s), True
    coherence = run.methods.get("coherence-bandwidth")
    if coherence and len(coherence["offset_hz"]) > 1:
        correlation = coherence["correlation"][index][1] or 0
        if _LEAST_CORRELATION < correlation < 1:
            return math.sqrt(correlation**-2 - 1) / (2 * math.pi * coherence["offset_hz"][1]), False
    return None, False


_FIGURES = {
    "decay_time_s": Figure("decay time", "s", ("band",), "headline"),
    "frequency_step_hz": Figure("frequency step, at most", "Hz", ("band",), "headline"),
    "placement_spread": Figure("relative difference between placements", "", ("band",), "headline"),
    "best_uncertainty_db": Figure("best uncertainty within reach", "dB", ("band",), "headline"),
}
_COHERENCE_ANGLE = Figure("coherence angle of the weakest stirrer", "°", ("band",), "headline")


@hookimpl
def stirwell_procedures() -> list[Procedure]:
    summary = "the coherence angles, the decay time and the best uncertainty of this chamber"
    figures = {"largest_coherence_angle_deg": _COHERENCE_ANGLE, **_FIGURES}
    return [Procedure("characterise", summary, characterise, Options, figures, check=_check, needs_target=False)]
