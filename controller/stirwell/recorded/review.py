"""All that a report says of recorded data, from one pass over them."""

import hashlib
from dataclasses import dataclass

import numpy as np

from stirwell.api import Floats, Recording, row_blocks
from stirwell.recorded.analysis import conclude, with_defaults
from stirwell.recorded.files import Source
from stirwell.recorded.playback import Playback
from stirwell.registry import Registry
from stirwell.statistics.estimator import BandEstimate
from stirwell_protocol import Notice, Request, Result
from stirwell_protocol.messages import Outcome

_LOOKS = 80
_MOST_FOR_ALL_METHODS = 500
_CUT_OFF = Notice(code="unfinished", message="this run has not ended: it is under way, or it was cut off.")


@dataclass(frozen=True)
class Review:
    source: Source
    request: Request
    result: Result
    history: dict[int, tuple[BandEstimate, ...]]
    """By the number of positions."""
    power: Floats
    """The measurand at each frequency; NaN outside the bands."""
    checksum: str


def review(source: Source, request: Request, registry: Registry) -> Review:
    """A target is judged on all positions. A run that was aborted, failed or has not ended never counts as met."""
    request = with_defaults(request, source, *(() if request.target else ("target", "coverage")))
    if request.methods is None and source.positions <= _MOST_FOR_ALL_METHODS:
        request = request.model_copy(update={"methods": ["all"]})
    playback, history = Playback(source, request), {}
    assessment, looks = playback.assessment, set(np.linspace(2, source.positions, _LOOKS).round().tolist())
    for count, _ in enumerate(playback.steps(), 1):
        if count in looks:
            playback.look_for_drift()
            history[assessment.positions] = assessment.estimates

    stored = source.run.result if source.run else {}
    ending: Outcome = "limit_reached" if stored and stored["outcome"] == "limit_reached" else "plan_exhausted"
    result = conclude(source, request, registry, playback, assessment.outcome(ending) if request.target else None)
    if stored is None or stored.get("outcome") in ("aborted", "fault"):
        bands = [band.model_copy(update={"met": False}) for band in result.bands]
        verdict = {"outcome": stored["outcome"], "reason": stored["reason"]} if stored else {"outcome": None}
        result = result.model_copy(update={**verdict, "bands": bands, "advice": []})
    of_the_run = [_CUT_OFF] if stored is None else [Notice(**warning) for warning in stored.get("warnings", ())]
    known = {warning.code for warning in result.warnings}
    warnings = [*(warning for warning in of_the_run if warning.code not in known), *result.warnings]
    result = result.model_copy(update={"warnings": warnings})
    return Review(source, request, result, history, assessment.curve(), checksum(source.recording))


def checksum(recording: Recording) -> str:
    """SHA-256 of the frequencies and of each parameter's name and values, so it is the same in every format."""
    digest = hashlib.sha256(recording.frequency_hz.astype("<f8").tobytes())
    for name, traces in sorted(recording.traces.items()):
        digest.update(name.encode())
        for values in row_blocks(traces):
            digest.update(values.astype("<c16" if np.iscomplexobj(values) else "<f8").tobytes())
    return digest.hexdigest()
