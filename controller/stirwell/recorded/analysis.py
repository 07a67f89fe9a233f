"""Analysis and replay of recorded data."""

import asyncio
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from stirwell.api import InputError, Recording
from stirwell.recorded.files import Source
from stirwell.recorded.measurement import measurement_of
from stirwell.recorded.methods import Analysis, check_choice, plain, run_methods
from stirwell.recorded.playback import Playback
from stirwell.recorded.run_defaults import MethodChoice, choose_with_run, with_defaults
from stirwell.registry import Registry
from stirwell.statistics.goal import Goal
from stirwell.statistics.results import make_result
from stirwell_protocol import Notice, Request, Result
from stirwell_protocol.messages import Outcome

_STOP_KEYS = ("target", "coverage", "max_positions", "whole_plan")


def check_request(request: Request, registry: Registry) -> None:
    """Refuse what is wrong whatever the data are, before they are read, which may take minutes."""
    check_choice(request, registry)
    Goal.of(request.model_copy(update={"bands": None}), np.array([1e9]), "s21", has_phase=True)


def analyze(source: Source, request: Request, registry: Registry) -> Result:
    """Compute the figures for all positions."""
    request = with_defaults(request, source)
    choice = choose_with_run(request, source, registry)
    playback = Playback(source, request)
    playback.play_all()
    return conclude(source, choice, registry, playback, None)


def replay(source: Source, request: Request, registry: Registry) -> Result:
    """Compute the figures at the position where a live run would have stopped."""
    stop_keys = () if request.target else _STOP_KEYS
    request = with_defaults(request, source, *stop_keys)
    if request.target is None:
        raise InputError("a replay needs a target. Add one, such as --target 0.3dB.")
    choice = choose_with_run(request, source, registry)
    playback = Playback(source, request)
    return conclude(source, choice, registry, playback, _play_to_outcome(playback))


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
    assessment = playback.assessment
    goal = assessment.goal
    power = assessment.curve()
    uncertainty = np.full(assessment.points, np.nan)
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


def conclude(
    source: Source,
    choice: MethodChoice,
    registry: Registry,
    playback: Playback,
    outcome: Outcome | None,
    excused: Collection[str] = (),
) -> Result:
    """Run the methods on what was played, and make the result. A method in `excused` may fail without a warning."""
    assessment = playback.assessment
    warnings = [*registry.warnings, *source.warnings, *_doubts(source, playback)]
    analysis = Analysis()
    for name, reason in choice.unavailable.items():
        analysis.skipped[name] = plain(reason)
        if name not in excused:
            message = plain(f'the run\'s method "{name}" cannot be computed again: {reason}')
            warnings.append(Notice(code="not_applicable", message=message))
    measurement = measurement_of(source, playback.recording, assessment, choice.request, registry, warnings.append)

    async def run_all() -> None:
        for chosen in choice.methods:
            warn = _ignore if chosen.method.name in excused else warnings.append
            await run_methods([chosen], measurement, None, analysis, warn)

    asyncio.run(run_all())
    return make_result(
        assessment,
        outcome,
        warnings,
        left_out=playback.left_out,
        labels=source.run.header.request.get("labels", {}) if source.run else {},
        methods=analysis.methods,
        skipped=analysis.skipped,
        run_id=source.run.header.run_id if source.run else None,
        run_file=str(source.path.absolute()) if source.run else None,
    )


def _doubts(source: Source, playback: Playback) -> Iterator[Notice]:
    """The warnings about the data that the assessment cannot give."""
    findings = source.run.findings if source.run else []
    for position, code, message, fatal in findings:
        if fatal and position > playback.assessment.positions:  # nobody knows how early it began
            yield Notice(code=code, message=f"after position {position} this run found that {message}")
    shape = source.recording.traces[playback.assessment.goal.parameter].shape
    if len(shape) > 2 and shape[2] > 1:
        yield Notice(code="first_point", message="the field has several points, and the first was used.")
    if source.positions == 1:
        message = "one sweep shows no stirring, so there is no uncertainty. Give the folder that holds all positions."
        yield Notice(code="one_position", message=message)


def _ignore(warning: Notice) -> None:
    """Take a warning that nobody needs to see."""
