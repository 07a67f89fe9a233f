"""Assessed sweeps in the form that analysis methods take, and the second runs that they open."""

import asyncio
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stirwell.api import InputError, Measurement, Recording
from stirwell.recorded.files import Source, blamed_on, open_source
from stirwell.recorded.methods import Warn, plain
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
    warn: Warn | None = None,
) -> Measurement:
    """What analysis methods get: the sweeps that were assessed, with what the assessment made of them.

    `warn` hears of each doubt about a second run, once. If this is called in an event loop, so is `warn`, although the
    methods run on other threads.
    """
    goal = assessment.goal
    roles = source.run.header.roles if source.run else []
    warn_once = _once_and_in_this_loop(warn)

    def open_another(path: Path) -> Measurement:
        other = open_source(path, registry, request.options)
        for warning in other.warnings:
            warn_once(warning)
        if not _same_frequencies(other.recording, recording):
            raise InputError(f"{path} has other frequencies. Measure both with the same sweep.")
        for warning in _set_up_warnings(source, other):
            warn_once(warning)
        with blamed_on(path):
            playback = Playback(other, request.model_copy(update={"parameter": goal.parameter}))
        playback.play_all()
        if fault := playback.assessment.fault:
            raise InputError(f"{path}: {fault.message}")
        return measurement_of(other, playback.recording, playback.assessment, request, registry, warn_once)

    return Measurement(
        recording,
        goal.parameter,
        goal.bands,
        assessment.positions,
        volume_m3=goal.volume_m3,
        turntable=roles.index("turntable") if "turntable" in roles else None,
        power=assessment.curve(),
        uncertainties=tuple(band.uncertainty.value if band.uncertainty else None for band in assessment.estimates),
        open=open_another,
    )


def _same_frequencies(one: Recording, other: Recording) -> bool:
    if one.frequency_hz.shape != other.frequency_hz.shape:
        return False
    return np.allclose(one.frequency_hz, other.frequency_hz, rtol=1e-7, atol=0)


def _set_up_warnings(first: Source, second: Source) -> Iterator[Notice]:
    """Warn of what spoils a comparison of two runs' levels. Run files and their exports say how they were measured."""
    for source in (first, second):
        if source.recording.description.get("corrected") is False:
            message = (
                f"{source.path.name} was measured with the VNA's correction off, so the comparison of the runs may "
                "hold the losses of the cables. Calibrate, and measure it again."
            )
            yield Notice(code="comparison_uncorrected", message=plain(message))
    ours = _set_up(first)
    theirs = _set_up(second)
    differences = [f"{key} ({ours[key]} and {theirs[key]})" for key in ours if theirs.get(key, ours[key]) != ours[key]]
    if differences:
        message = (
            f"{first.path.name} and {second.path.name} differ in the VNA's settings: {', '.join(differences)}. "
            "Measure runs that are compared with one instrument and the same settings."
        )
        yield Notice(code="comparison_settings_differ", message=plain(message))


def _set_up(source: Source) -> dict[str, object]:
    """The instrument and its settings, as far as they are known."""
    description = source.recording.description
    settings = description.get("vna_settings")
    set_up = dict(settings) if isinstance(settings, dict) else {}
    if instrument := description.get("instrument"):
        set_up["instrument"] = instrument
    return set_up


def _once_and_in_this_loop(warn: Warn | None) -> Warn:
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:
        loop = None
    heard: list[Notice] = []

    def warn_once(notice: Notice) -> None:
        if warn is None or notice in heard:
            return
        heard.append(notice)
        if loop:
            loop.call_soon_threadsafe(warn, notice)
        else:
            warn(notice)

    return warn_once
