"""Analysis and replay of recorded data."""

import asyncio
from dataclasses import replace

import numpy as np

from stirwell.api import InputError, Recording
from stirwell.recorded.files import Source
from stirwell.recorded.measurement import measurement_of
from stirwell.recorded.methods import Analysis, choose_methods, run_methods
from stirwell.recorded.playback import Playback
from stirwell.registry import Registry
from stirwell.statistics.goal import DEFAULT_MAX_POSITIONS, Goal
from stirwell.statistics.results import make_result
from stirwell_protocol import Notice, Request, Result
from stirwell_protocol.messages import Outcome

_STOP_KEYS = ("target", "coverage", "max_positions", "whole_plan")


def check_request(request: Request, registry: Registry) -> None:
    """Refuse what is wrong whatever the data are, before they are read, which may take minutes."""
    choose_methods(request, registry)
    Goal.of(request.model_copy(update={"bands": None}), np.array([1e9]), "s21", has_phase=True)


def analyze(source: Source, request: Request, registry: Registry) -> Result:
    """The figures for all positions."""
    request = with_defaults(request, source)
    playback = Playback(source, request)
    playback.play_all()
    return conclude(source, request, registry, playback, None)


def replay(source: Source, request: Request, registry: Registry) -> Result:
    """The figures where a live run would have stopped."""
    request = with_defaults(request, source, *(() if request.target else _STOP_KEYS))
    if request.target is None:
        raise InputError("a replay needs a target. Add one, such as --target 0.3dB.")
    playback = Playback(source, request)
    return conclude(source, request, registry, playback, _play_to_outcome(playback))


def _play_to_outcome(playback: Playback) -> Outcome:
    for _ in playback.steps():
        playback.look_for_drift()
        if outcome := playback.assessment.outcome():
            return outcome
    return playback.assessment.outcome("plan_exhausted") or "plan_exhausted"


def with_curves(source: Source, request: Request) -> Recording:
    """The recording with the measurand and its band's uncertainty at each frequency. Dead sweeps count in neither."""
    request = with_defaults(request, source)
    if isinstance(request.bands, list):  # they need not cover the sweep
        request = request.model_copy(update={"bands": None})
    playback = Playback(source, request)
    playback.play_all()
    assessment, goal = playback.assessment, playback.assessment.goal
    power, uncertainty = assessment.curve(), np.full(assessment.points, np.nan)
    for estimate in assessment.estimates:
        uncertainty[estimate.band.columns] = estimate.uncertainty.value if estimate.uncertainty else np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        curves = {"power_db": 10 * np.log10(power), "uncertainty_db": 10 * np.log10(1 + uncertainty)}
    description = {
        **(source.recording.description or {"source": source.path.absolute().name}),
        "parameter": goal.parameter,
        "measurand": goal.measurand,
        "frequency_stirring_hz": goal.quantity.stirring_hz or None,
        "positions": assessment.positions,
        "left_out": playback.left_out,
    }
    return replace(source.recording, curves=curves, description=description)


def with_defaults(request: Request, source: Source, *also: str) -> Request:
    """A run file is looked at as its run looked at it, unless the request says otherwise."""
    if source.positions == 1 and request.measurand is None:  # one sweep has no stirred part
        request = request.model_copy(update={"measurand": "total"})
    if source.run is None:
        return request
    stored = dict(source.run.header.request)
    stored["max_positions"] = stored["max_positions"] or DEFAULT_MAX_POSITIONS
    if request.target and isinstance(stored.get("bands"), list):  # the bands' own targets would overrule the new one
        stored["bands"] = [":".join(text.split(":")[:2]) for text in stored["bands"]]
    same_parameter = (request.parameter or stored["parameter"]).lower() == stored["parameter"]
    keys = (
        "parameter",
        "bands",
        "frequency_stirring",
        "volume",
        *(["measurand", "k_bound"] if same_parameter else []),
        *also,
    )
    return request.model_copy(update={key: stored.get(key) for key in keys if getattr(request, key) is None})


def conclude(
    source: Source, request: Request, registry: Registry, playback: Playback, outcome: Outcome | None
) -> Result:
    warnings, analysis = [*registry.warnings, *source.warnings], Analysis()
    measurement = measurement_of(source, playback.recording, playback.assessment, request, registry, warnings.append)
    for position, code, message, fatal in source.run.findings if source.run else ():
        if fatal and position > playback.assessment.positions:  # nobody knows how early it began
            warnings.append(Notice(code=code, message=f"after position {position} this run found that {message}"))
    if source.recording.traces[measurement.parameter].shape[2:] > (1,):
        warnings.append(Notice(code="first_point", message="the field has several points, and the first was used."))
    if source.positions == 1:
        message = "one sweep shows no stirring, so there is no uncertainty. Give the folder that holds all positions."
        warnings.append(Notice(code="one_position", message=message))
    methods, _ = choose_methods(request, registry)
    asyncio.run(run_methods(methods, measurement, None, analysis, warnings.append))
    return make_result(
        playback.assessment,
        outcome,
        warnings,
        left_out=playback.left_out,
        labels=source.run.header.request.get("labels", {}) if source.run else {},
        **vars(analysis),
        run_id=source.run and source.run.header.run_id,
        run_file=source.run and str(source.path.absolute()),
    )
