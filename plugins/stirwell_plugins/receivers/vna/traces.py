"""Finding or adding a trace for each parameter, and reading it. The user's own traces are never redefined."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stirwell.api import Complexes, DeviceError, Floats, LinkError
from stirwell_plugins.receivers.vna.session import Session, unquoted

_NOT_MEASURED = 9e37  # SCPI sends NaN as 9.91E37 and infinity as 9.9E37
_MOST_TRACES = 1000


@dataclass(frozen=True)
class Trace:
    """One of the instrument's traces."""

    name: str
    """Its name, or its number."""
    parameter: str
    """What it measures, in the instrument's own port numbers, such as S43."""

    def fill(self, command: str) -> str:
        return command.format(trace=self.name, parameter=self.parameter)


def provide_trace(session: Session, parameter: str) -> Trace:
    """Find a trace that measures `parameter`, or add one. It is left selected, as some give no axis otherwise."""
    traces = session.dialect.traces
    find = _find_by_number if traces.numbered else _find_by_name
    trace, exists = find(session, parameter)
    commands = traces.select if exists else traces.define + traces.select
    session.command(*map(trace.fill, commands))
    return trace


def select_trace(session: Session, trace: Trace) -> None:
    session.link.write(*map(trace.fill, session.dialect.traces.select))


def require_unchanged(session: Session, trace: Trace) -> None:
    """Refuse a trace that somebody has set to another parameter."""
    measured = _measured_by(session, trace)
    if measured and measured != trace.parameter:
        raise DeviceError(
            f"the VNA's trace {trace.name} has been changed to measure {measured}. "
            f"Set it back to {trace.parameter} at the panel."
        )


def read_trace(session: Session, trace: Trace, frequency_hz: Floats) -> Complexes:
    traces = session.dialect.traces
    select_trace(session, trace)
    columns = 3 if traces.with_frequencies else 2
    rows = session.link.query_numbers(trace.fill(traces.data), columns * len(frequency_hz)).reshape(-1, columns)
    if traces.with_frequencies and not np.allclose(rows[:, 0], frequency_hz, rtol=1e-6, atol=2):
        raise LinkError(f"the VNA sent {trace.parameter} at other frequencies. Check that nobody changed its sweep.")
    pairs = np.ascontiguousarray(rows[:, -2:])
    size = np.maximum(np.abs(pairs[:, 0]), np.abs(pairs[:, 1]))
    is_measured = (size >= traces.unmeasured_below) & (size < _NOT_MEASURED)
    if missing := np.count_nonzero(~is_measured):
        session.check_errors("a sweep", LinkError)  # it may know why
        raise LinkError(
            f"the VNA sent {missing} points of {trace.parameter} that are NaN or unmeasured. "
            "Look at its screen for an overload or a calibration fault."
        )
    return pairs.view(np.complex128)[:, 0]


def _find_by_name(session: Session, parameter: str) -> tuple[Trace, bool]:
    """Our own trace for this parameter, and whether it exists. All channels share one set of names."""
    channel = session.settings.channel
    name = f"stirwell_{parameter}" if channel == 1 else f"stirwell_ch{channel}_{parameter}"
    trace = Trace(name, parameter)
    exists = name.upper() in _catalogue(session)
    if exists:
        require_unchanged(session, trace)
    return trace, exists


def _find_by_number(session: Session, parameter: str) -> tuple[Trace, bool]:
    """The first trace that measures this parameter, or else the next free number, and whether it exists."""
    traces = session.dialect.traces
    if traces.count:
        numbers = list(range(1, min(int(session.link.query_number(traces.count)), _MOST_TRACES) + 1))
    else:
        numbers = _numbers_in(",".join(_catalogue(session)))
    for number in numbers:
        trace = Trace(str(number), parameter)
        if _measured_by(session, trace) == parameter:
            return trace, True
    numbers += _numbers_in(session.ask_if_known(traces.in_use) or "")
    return Trace(str(max(numbers, default=0) + 1), parameter), False


def _measured_by(session: Session, trace: Trace) -> str | None:
    """The parameter that the instrument gives for a trace, or None if it does not tell."""
    if query := session.dialect.traces.parameter:
        answer = session.ask_if_known(trace.fill(query))
        return unquoted(answer).upper() if answer else None
    listed = _catalogue(session)  # each name is followed by its parameter
    following = dict(pairwise(listed)).get(trace.name.upper())
    if following and following.startswith("STIRWELL_"):  # the catalogue lists only names
        return None
    return following


def _catalogue(session: Session) -> list[str]:
    query = session.dialect.traces.catalogue
    if query is None:
        return []
    return [unquoted(item).upper() for item in session.link.query(query).split(",")]


def _numbers_in(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", text)]
