"""The data for a report: all that it says of a recording, from one pass over the sweeps."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stirwell.api import Floats, Recording, row_blocks
from stirwell.config import paths_in
from stirwell.recorded.analysis import conclude
from stirwell.recorded.files import Source
from stirwell.recorded.playback import Playback
from stirwell.recorded.run_defaults import VIEW_KEYS, choose_with_run, with_defaults
from stirwell.registry import Registry
from stirwell.statistics.estimator import BandEstimate
from stirwell_protocol import Notice, Request, Result
from stirwell_protocol.messages import Outcome

History = dict[int, tuple[BandEstimate, ...]]
"""Each band's estimate, by the number of positions."""

_HISTORY_POINTS = 80
_MOST_FOR_ALL_METHODS = 500
_CUT_OFF = Notice(code="unfinished", message="this run has not ended: it is under way, or it was cut off.")


@dataclass(frozen=True)
class ReportData:
    source: Source
    result: Result
    history: History
    power: Floats
    """The measurand at each frequency; NaN outside the bands."""
    checksum: str


def gather_report_data(source: Source, request: Request, registry: Registry) -> ReportData:
    """Judge the target on all positions, and collect the figures of the methods.

    A method that the run's result holds keeps those figures, unless the request changes what they depend on.
    """
    stored = _stored_figures(source, request)
    unchanged = {name: figures for name, figures in stored.items() if not _is_changed(name, request, source)}
    stop_keys = () if request.target else ("target", "coverage")
    request = with_defaults(request, source, *stop_keys)
    if request.methods is None and source.positions <= _MOST_FOR_ALL_METHODS:
        request = request.model_copy(update={"methods": ["all"]})
    choice = choose_with_run(request, source, registry)
    # One that opens a second run is computed all the same, for the warnings about that run.
    methods = [chosen for chosen in choice.methods if chosen.method.name not in unchanged or paths_in(chosen.options)]
    choice = replace(choice, methods=methods)

    playback = Playback(source, request)
    history = _play_with_history(playback, source.positions)
    outcome = playback.assessment.outcome(_ending(source)) if request.target else None
    result = conclude(source, choice, registry, playback, outcome, excused=stored.keys())
    result = _with_stored_figures(result, stored, unchanged)
    result = _with_run_verdict(result, source)
    return ReportData(source, result, history, playback.assessment.curve(), checksum(source.recording))


def checksum(recording: Recording) -> str:
    """SHA-256 of the frequencies and of each parameter's name and values, so it is the same in every format."""
    digest = hashlib.sha256(recording.frequency_hz.astype("<f8").tobytes())
    for name, traces in sorted(recording.traces.items()):
        digest.update(name.encode())
        for values in row_blocks(traces):
            digest.update(values.astype("<c16" if np.iscomplexobj(values) else "<f8").tobytes())
    return digest.hexdigest()


def _stored_result(source: Source) -> dict[str, Any]:
    """Empty for imported data, and for a run that has not ended."""
    return (source.run.result or {}) if source.run else {}


def _stored_figures(source: Source, request: Request) -> dict[str, Any]:
    """The figures in the run's result, by method. If the request names methods, only theirs."""
    figures: dict[str, Any] = _stored_result(source).get("methods", {})
    if request.methods is None or "all" in request.methods:
        return figures
    return {name: figures[name] for name in request.methods if name in figures}


def _is_changed(method: str, request: Request, source: Source) -> bool:
    """Whether the request gives that method other options than the run did, or looks at the sweeps in another way."""
    assert source.run
    stored = source.run.header.request
    other_view = any(getattr(request, key) not in (None, stored.get(key)) for key in VIEW_KEYS)
    return other_view or bool(request.options.get(method))


def _play_with_history(playback: Playback, positions: int) -> History:
    history = {}
    counts = set(np.linspace(2, positions, _HISTORY_POINTS).round().tolist())
    for count, _ in enumerate(playback.steps(), 1):
        if count in counts:
            playback.look_for_drift()
            history[playback.assessment.positions] = playback.assessment.estimates
    return history


def _ending(source: Source) -> Outcome:
    """The outcome if the target is not met."""
    return "limit_reached" if _stored_result(source).get("outcome") == "limit_reached" else "plan_exhausted"


def _with_stored_figures(result: Result, stored: dict[str, Any], unchanged: dict[str, Any]) -> Result:
    """Put in the stored figures that still hold, and those that could not be computed again."""
    warnings = list(result.warnings)
    for name in stored:
        if name not in unchanged and name not in result.methods:
            message = f'the figures of "{name}" are those that the run stored, for its own bands and options.'
            if name in result.skipped:
                message += f" They cannot be computed again: {result.skipped[name]}"
            warnings.append(Notice(code="stored_figures", message=message))
    methods = stored | result.methods | unchanged
    skipped = {name: reason for name, reason in result.skipped.items() if name not in methods}
    return result.model_copy(update={"methods": methods, "skipped": skipped, "warnings": warnings})


def _with_run_verdict(result: Result, source: Source) -> Result:
    """Add the run's own warnings. A run that was aborted, failed or has not ended never counts as met."""
    if source.run is None:
        return result
    stored = _stored_result(source)
    if not stored or stored["outcome"] in ("aborted", "fault"):
        bands = [band.as_not_met() for band in result.bands]
        verdict = {"outcome": stored.get("outcome"), "reason": stored.get("reason", result.reason)}
        result = result.model_copy(update={**verdict, "bands": bands, "advice": []})
    of_the_run = [Notice(**warning) for warning in stored.get("warnings", ())] if stored else [_CUT_OFF]
    known_codes = {warning.code for warning in result.warnings}
    added = [warning for warning in of_the_run if warning.code not in known_codes]
    return result.model_copy(update={"warnings": [*added, *result.warnings]})
