"""How data were understood, in the form that `stirwell inspect` shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stirwell.api import Recording, Values
from stirwell.recorded.files import Choice, Source, blamed_on
from stirwell_protocol import Notice


@dataclass(frozen=True)
class Value:
    """One measured value. Each figure is None where it does not exist, as the phase of a power."""

    linear: float | None
    db: float | None
    phase_deg: float | None


@dataclass(frozen=True)
class Parameter:
    name: str
    has_phase: bool
    components: int
    """How many values it has at each frequency. Only a field has more than one."""
    first_values: list[Value]
    """The values of the first position, at the first few frequencies."""


@dataclass(frozen=True)
class Position:
    number: int
    origin: str | None
    """The file, sheet, column or line that it came from."""
    angles_deg: list[float] | None
    placement: int | None
    first_value: Value
    """The value of the first parameter at the first frequency."""


@dataclass(frozen=True)
class Understanding:
    formats: list[str]
    points: int
    first_frequencies_hz: list[float]
    last_frequency_hz: float
    impedance_ohm: tuple[float, float]
    parameters: list[Parameter]
    positions: list[Position]
    choices: Sequence[Choice]
    left_out: Sequence[str]
    warnings: list[Notice]


_FIRST_POINTS = 3


def understanding_of(source: Source) -> Understanding:
    recording = source.recording
    names = sorted(recording.traces, key=lambda name: name != "s21")
    with blamed_on(source.path):
        parameters = [_parameter(recording, name) for name in names]
        positions = _positions(source, names[0])
    return Understanding(
        formats=list(source.formats),
        points=len(recording.frequency_hz),
        first_frequencies_hz=recording.frequency_hz[:_FIRST_POINTS].tolist(),
        last_frequency_hz=float(recording.frequency_hz[-1]),
        impedance_ohm=recording.impedance_ohm,
        parameters=parameters,
        positions=positions,
        choices=source.choices,
        left_out=source.left_out,
        warnings=source.warnings,
    )


def _parameter(recording: Recording, name: str) -> Parameter:
    traces = recording.traces[name]
    first_values = [_value(value, name) for value in traces[:1, :_FIRST_POINTS][0]]
    components = traces.shape[2] if len(traces.shape) > 2 else 1
    return Parameter(name, recording.has_phase(name), components, first_values)


def _positions(source: Source, parameter: str) -> list[Position]:
    recording = source.recording
    return [
        Position(
            number=index + 1,
            origin=source.origins[index] if source.origins else None,
            angles_deg=None if recording.angles_deg is None else recording.angles_deg[index].tolist(),
            placement=None if recording.placement is None else int(recording.placement[index]),
            first_value=_value(values[0], parameter),
        )
        for index, values in enumerate(recording.traces[parameter][:, :1])
    ]


def _value(values: Values, parameter: str) -> Value:
    """Describe a value, or the first component of a field."""
    value = np.ravel(values)[0]
    if not np.isfinite(value):
        return Value(None, None, None)
    linear = float(abs(value))
    db_per_decade = 10 if parameter.endswith("power") else 20
    return Value(
        linear=linear,
        db=db_per_decade * float(np.log10(linear)) if linear else None,
        phase_deg=float(np.angle(value, deg=True)) if np.iscomplexobj(value) else None,
    )
