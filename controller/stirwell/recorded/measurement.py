"""Assessed sweeps in the form that analysis methods take."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from stirwell.api import InputError, Measurement, Recording
from stirwell.recorded.files import Source, blamed_on, open_source
from stirwell.recorded.playback import Playback
from stirwell.registry import Registry
from stirwell.statistics.assessment import Assessment
from stirwell_protocol import Notice, Request


def measurement_of(
    source: Source,
    recording: Recording,
    assessment: Assessment,
    request: Request,
    registry: Registry,
    warn: Callable[[Notice], None] | None = None,
) -> Measurement:
    """What analysis methods get: the sweeps that were assessed, with what the assessment made of them."""
    goal, power = assessment.goal, assessment.curve()
    roles = source.run.header.roles if source.run else []

    def open_another(path: Path) -> Measurement:
        other = open_source(path, registry, request.options)
        if warn:
            for warning in other.warnings:
                warn(warning)
        frequency_hz = other.recording.frequency_hz
        if frequency_hz.shape != power.shape or not np.allclose(frequency_hz, recording.frequency_hz, 1e-7, 0):
            raise InputError(f"{path} has other frequencies. Measure both with the same sweep.")
        with blamed_on(path):
            playback = Playback(other, request.model_copy(update={"parameter": goal.parameter}))
        playback.play_all()
        if fault := playback.assessment.fault:
            raise InputError(f"{path}: {fault.message}")
        return measurement_of(other, playback.recording, playback.assessment, request, registry, warn)

    return Measurement(
        recording,
        goal.parameter,
        goal.bands,
        assessment.positions,
        volume_m3=goal.volume_m3,
        turntable=roles.index("turntable") if "turntable" in roles else None,
        power=power,
        uncertainties=tuple(band.uncertainty.value if band.uncertainty else None for band in assessment.estimates),
        open=open_another,
    )
