"""Measuring the difference between placements from finished runs, and keeping it with the chamber."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from stirwell.api import InputError, Values
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.characterised import CharacterisedSpread, parse_spreads
from stirwell.statistics.goal import Goal
from stirwell.statistics.results import band_figures
from stirwell.store.placement_spreads import read_spreads, write_spreads
from stirwell.store.reader import StoredRun, read_run
from stirwell_protocol import Request
from stirwell_protocol.messages import Measurand

_MEASURANDS: tuple[Measurand, ...] = ("total", "stirred")


def survey_placements(paths: Sequence[Path], job_id: str) -> list[CharacterisedSpread]:
    """The spread of both measurands in each band that shows one. Each run is at placements of its own."""
    runs = [read_run(path) for path in paths]
    frequency_hz = runs[0].recording.frequency_hz
    if not all(np.array_equal(run.recording.frequency_hz, frequency_hz) for run in runs):
        raise InputError("the sweep changed between the placements. Measure them all with the same one.")
    stored = runs[0].header.request
    parameter = stored["parameter"]
    spreads = []
    for measurand in _MEASURANDS:
        request = Request.model_validate(
            {"measurand": measurand, "bands": stored["bands"], "k_bound": stored["k_bound"]}
        )
        assessment = Assessment(Goal.of(request, frequency_hz, parameter, has_phase=True), frequency_hz, None)
        for placement, sweeps in enumerate(_by_placement(runs, parameter)):
            if measurand == "stirred":  # a later run at one placement removes that placement's own mean
                sweeps = sweeps - sweeps.mean(axis=0)
            for values in sweeps:
                assessment.add(values, None, placement)
        for band in band_figures(assessment):
            if band.placement_spread:
                row = {"parameter": parameter, "measurand": measurand, "job_id": job_id}
                row |= {"start_hz": band.start_hz, "stop_hz": band.stop_hz}
                spreads += parse_spreads([row | band.placement_spread.model_dump()])
    return spreads


def keep_spreads(path: Path, spreads: Sequence[CharacterisedSpread]) -> None:
    """Put them into the chamber's file, in place of those for the same frequencies. A damaged file is replaced."""
    earlier: list[CharacterisedSpread] = []
    with contextlib.suppress(InputError):
        earlier = parse_spreads(read_spreads(path))
    kept = [old for old in earlier if not any(old.is_replaced_by(new) for new in spreads)]
    write_spreads(path, [spread.model_dump() for spread in (*kept, *spreads)])


def _by_placement(runs: Sequence[StoredRun], parameter: str) -> Iterator[Values]:
    """The sweeps of each placement in turn, as positions × frequencies."""
    for run in runs:
        traces = run.recording.traces[parameter]
        placement = run.recording.placement
        if placement is None:
            yield traces[:, :]
            continue
        for number in np.unique(placement):
            yield np.vstack([traces[row : row + 1, :] for row in np.flatnonzero(placement == number)])
