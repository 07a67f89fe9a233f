"""Talking to an instrument whose dialect is known: queries that it may lack, and its error queue."""

import contextlib
import math
import re
from itertools import takewhile

from stirwell.api import DeviceError, LinkError
from stirwell_plugins.receivers.vna.connection import Connection
from stirwell_plugins.receivers.vna.dialect import Condition, Dialect, Refusal, matches
from stirwell_plugins.receivers.vna.dialects import dialect_for

_MOST_ERRORS = 100
_MOST_STRAY_LINES = 3
# A VectorStar may greet its client, and a LibreVNA answers its last client's *OPC? to the next one.
_STRAY = re.compile(r"^(100 Connection accepted\s*|\+?1$)")
# A raw socket delivers a late answer after all. VXI-11 and HiSLIP discard it with the next command.
_PATIENCE_ON_SOCKET_S = 0.1
_PATIENCE_S = 1.0
_QUERY_INTERRUPTED = "-410"


class Session:
    def __init__(self, link: Connection, dialect: Dialect | None) -> None:
        self.link = link
        self.identity = _identify(link)
        self.dialect = dialect or dialect_for(self.identity)

    def refuse_if_unfit(self) -> None:
        for refusal in self.dialect.refuse:
            if self.holds(refusal):
                raise _refused(refusal, self.identity)

    def holds(self, condition: Condition | None) -> bool:
        return condition is not None and matches(condition.answer, self.ask_if_known(condition.query))

    def ask_if_known(self, query: str | None) -> str | None:
        """None if the dialect lacks the query, or the firmware does: that stays silent and queues an error."""
        if query is None:
            return None
        if query == "*IDN?":
            return self.identity
        link = self.link
        answer = link.query_briefly(query, _PATIENCE_ON_SOCKET_S if link.is_raw_socket else _PATIENCE_S)
        if answer is not None:
            return answer or None
        if (late := link.query("*IDN?")) != self.identity:
            link.read("*IDN?")
            return late or None
        if any(error.startswith(_QUERY_INTERRUPTED) for error in self.errors()):
            return link.query(query)
        return None

    def number_if_known(self, query: str | None) -> float | None:
        with contextlib.suppress(ValueError):
            number = float(self.ask_if_known(query) or "")
            return number if math.isfinite(number) else None
        return None

    def state_if_known(self, query: str | None) -> bool | None:
        answer = self.ask_if_known(query)
        return None if answer is None else is_on(answer)

    def errors(self) -> list[str]:
        """Empties the error queue."""
        errors = self.dialect.errors
        answers = (self.link.query(errors.query) for _ in range(_MOST_ERRORS))
        return list(takewhile(lambda answer: not matches(errors.none, answer), answers))

    def check_errors(self, during: str, kind: type[DeviceError] = DeviceError) -> None:
        if errors := self.errors():
            lasting = [error for error in errors if matches(self.dialect.errors.lasting, error)]
            raise (DeviceError if lasting else kind)(
                f"the VNA reported {'; '.join((lasting or errors)[:3])[:200]} to {self.dialect.errors.query} "
                f"after {during}. Look at its screen."
            )

    def command(self, *commands: str) -> None:
        """Send commands that the instrument must take."""
        if commands:
            self.link.write(*commands)
            self.check_errors(", ".join(commands))


def is_on(answer: str) -> bool:
    return not matches(r"(\+?0|OFF|FALSE|NONE)$", answer)


def _identify(link: Connection) -> str:
    link.write("*IDN?")
    for _ in range(_MOST_STRAY_LINES):
        if identity := _STRAY.sub("", link.read("*IDN?")):
            return identity
    raise LinkError("the VNA gave no name to *IDN?. Check that no other program is using it.")


def _refused(refusal: Refusal, identity: str) -> DeviceError:
    return (LinkError if refusal.retry else DeviceError)(f'the VNA "{identity}" {refusal.message}')
