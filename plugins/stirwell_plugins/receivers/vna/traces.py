"""Finding or adding a trace for each parameter, and reading it. The user's own traces are never redefined."""

import re

import numpy as np

from stirwell.api import Complexes, DeviceError, Floats, LinkError
from stirwell_plugins.receivers.vna.session import Session

_NOT_MEASURED = 9e37  # SCPI sends NaN as 9.91E37 and infinity as 9.9E37
_MOST_TRACES = 1000


def provide_trace(session: Session, parameter: str) -> str:
    """The name or number of a trace that measures `parameter`, which is written like S21."""
    traces = session.dialect.traces
    trace, exists = (_by_number if traces.numbered else _by_name)(session, parameter)
    commands = traces.select if exists else traces.define + traces.select  # some give no frequencies until selected
    session.command(*(command.format(trace=trace, parameter=parameter) for command in commands))
    return trace


def read_trace(session: Session, trace: str, parameter: str, frequency_hz: Floats) -> Complexes:
    link, traces = session.link, session.dialect.traces
    link.write(*(command.format(trace=trace, parameter=parameter) for command in traces.select))
    columns = 3 if traces.with_frequencies else 2
    query = traces.data.format(trace=trace, parameter=parameter)
    rows = link.query_numbers(query, columns * len(frequency_hz)).reshape(-1, columns)
    if traces.with_frequencies and not np.allclose(rows[:, 0], frequency_hz, rtol=1e-6, atol=2):
        raise LinkError(f"the VNA sent {parameter} at other frequencies. Check that nobody changed its sweep.")
    pairs = np.ascontiguousarray(rows[:, -2:])
    size = np.maximum(np.abs(pairs[:, 0]), np.abs(pairs[:, 1]))
    if missing := np.count_nonzero(~((size >= traces.unmeasured_below) & (size < _NOT_MEASURED))):
        session.check_errors("a sweep", LinkError)  # it may know why
        raise LinkError(
            f"the VNA sent {missing} points of {parameter} that are NaN or unmeasured. "
            "Look at its screen for an overload or a calibration fault."
        )
    return pairs.view(np.complex128)[:, 0]


def _by_name(session: Session, parameter: str) -> tuple[str, bool]:
    name, listed = f"stirwell_{parameter}", _catalogue(session)
    if name.upper() not in listed:
        return name, False
    if session.dialect.traces.parameter:
        measured = _measured_by(session, name, parameter)
    else:  # the catalogue then gives each name with its parameter
        measured = dict(zip(listed, [*listed[1:], parameter], strict=True))[name.upper()]
    if measured != parameter and not measured.startswith("STIRWELL_"):  # the next name, if it lists only names
        raise DeviceError(f"the VNA's trace {name} has been changed to measure {measured}. Delete it at the panel.")
    return name, True


def _by_number(session: Session, parameter: str) -> tuple[str, bool]:
    if count := session.dialect.traces.count:
        numbers = list(range(1, min(int(session.link.query_number(count)), _MOST_TRACES) + 1))
    else:
        numbers = [int(number) for item in _catalogue(session) for number in re.findall(r"\d+", item)]
    for number in numbers:
        if _measured_by(session, str(number), parameter) == parameter:
            return str(number), True
    return str(max(numbers, default=0) + 1), False


def _catalogue(session: Session) -> list[str]:
    query = session.dialect.traces.catalogue
    return [_bare(item) for item in session.link.query(query).split(",")] if query else []


def _measured_by(session: Session, trace: str, parameter: str) -> str:
    query = session.dialect.traces.parameter
    return _bare(session.ask_if_known(query and query.format(trace=trace, parameter=parameter)) or "")


def _bare(item: str) -> str:
    return item.strip(" \"'").upper()
