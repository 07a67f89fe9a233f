"""Analysis and replay of recorded data."""

import asyncio
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stirwell.api import Floats, InputError, Measurement, Recording, Values
from stirwell.engine.assessment import Assessment, choose_parameter
from stirwell.engine.files import Source, blamed_on, check_values, has_phase
from stirwell.engine.methods import choose_methods, run_methods
from stirwell.online.estimator import mean_power
from stirwell.online.sums import squared
from stirwell.registry import Registry
from stirwell_protocol import Notice, Request, Result
from stirwell_protocol.messages import Outcome


def analyze(source: Source, request: Request, registry: Registry) -> Result:
    """The figures for all positions."""
    request = _with_defaults(request, source)
    assessment, measurement = _begin(source, request)
    for values in _sweeps(source, measurement):
        assessment.add(values)
    return _conclude(source, request, registry, assessment, measurement, None)


def replay(source: Source, request: Request, registry: Registry) -> Result:
    """The figures where a live run would have stopped."""
    request = _with_defaults(request, source, *(() if request.target else ("target", "max_positions")))
    if request.target is None:
        raise InputError("a replay needs a target. Add one, such as --target 0.3dB.")
    assessment, measurement = _begin(source, request)
    outcome = None
    for values in _sweeps(source, measurement):
        assessment.add(values)
        if outcome := assessment.outcome():
            break
    return _conclude(source, request, registry, assessment, measurement, outcome or "plan_exhausted")


def with_curves(source: Source, request: Request) -> Recording:
    """The recording with `power_db`, the measurand at each frequency."""
    assessment, measurement = _begin(source, _with_defaults(request, source))
    mean: Values = np.zeros(1)
    squares: Floats = np.zeros(1)
    for count, values in enumerate(_sweeps(source, measurement), 1):
        squares = squares + squared(values - mean) * (1 - 1 / count)
        mean = mean + (values - mean) / count
    power = mean_power(mean, squares / source.positions, source.positions, assessment.stirred_only)
    with np.errstate(divide="ignore"):
        return replace(source.recording, curves={"power_db": 10 * np.log10(power)})


def _with_defaults(request: Request, source: Source, *also: str) -> Request:
    """A run file is looked at as its run looked at it, unless the request says otherwise."""
    if source.run is None:
        return request
    stored = source.run.header.request
    same_parameter = (request.parameter or stored["parameter"]).lower() == stored["parameter"]
    keys = ("parameter", "bands", *(["measurand"] if same_parameter else []), *also)
    return request.model_copy(update={key: stored.get(key) for key in keys if getattr(request, key) is None})


def _begin(source: Source, request: Request) -> tuple[Assessment, Measurement]:
    recording = source.recording
    parameter = choose_parameter(request.parameter, recording.traces)
    assessment = Assessment(request, recording.frequency_hz, parameter, phase := has_phase(recording.traces[parameter]))
    return assessment, Measurement(recording, parameter, assessment.bands, source.positions, phase)


def _sweeps(source: Source, measurement: Measurement) -> Iterator[Values]:
    with blamed_on(source.path):
        for position, values in enumerate(measurement.sweeps(), 1):
            check_values(values, position, source.recording.frequency_hz, measurement.parameter)
            yield values


def _conclude(
    source: Source,
    request: Request,
    registry: Registry,
    assessment: Assessment,
    measurement: Measurement,
    outcome: Outcome | None,
) -> Result:
    warnings = list(registry.warnings)
    if source.recording.traces[measurement.parameter].shape[2:] > (1,):
        warnings.append(Notice(code="first_point", message="the field has several points, and the first was used."))
    methods, _ = choose_methods(request, registry)
    figures = asyncio.run(run_methods(methods, measurement.first(assessment.positions), None, warnings.append))
    return assessment.result(
        warnings,
        outcome=outcome,
        methods=figures,
        run_id=source.run and source.run.header.run_id,
        run_file=source.run and str(source.path.absolute()),
    )
