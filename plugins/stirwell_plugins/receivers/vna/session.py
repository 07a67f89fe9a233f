"""Talking to an instrument whose dialect is known: queries that it may lack, and its error queue."""

import contextlib
import math
import re
from itertools import takewhile

from stirwell.api import DeviceError, LinkError
from stirwell_plugins.receivers.vna.connection import Connection
from stirwell_plugins.receivers.vna.dialect import Condition, Dialect, matches
from stirwell_plugins.receivers.vna.dialects import built_in, dialect_for
from stirwell_plugins.receivers.vna.settings import ScpiSettings

_MOST_ERRORS = 100
_MOST_STRAY_LINES = 3
# A VectorStar may greet its client, and a LibreVNA answers its last client's *OPC? to the next one.
_STRAY = re.compile(r"^(100 Connection accepted\s*|\+?1$)")
_FIRST_WAIT_S = 0.02
_SECOND_WAIT_S = 1.0
_QUERY_INTERRUPTED = "-410"


class Session:
    """One link's talk with one instrument. It begins with *IDN?, so an unknown instrument is sent nothing else."""

    def __init__(self, link: Connection, settings: ScpiSettings, lacking: set[tuple[str, str]]) -> None:
        """`lacking` holds each identity with the queries that it does not know. It outlives the link."""
        self.link = link
        self.settings = settings
        self.identity = _identify(link)
        self._lacking = lacking
        self._answered: set[str] = set()
        self._speak(settings.dialect or dialect_for(self.identity))
        fallback = self.dialect.fallback
        if fallback and self.ask_if_known(fallback.unless) is None:
            self._speak(built_in(fallback.dialect))

    def refuse_if_unfit(self) -> None:
        for refusal in self.dialect.refuse:
            if self.holds(refusal):
                kind = LinkError if refusal.retry else DeviceError
                raise kind(f'the VNA "{self.identity}" {refusal.message}')

    def holds(self, condition: Condition | None) -> bool:
        return condition is not None and matches(condition.answer, self.ask_if_known(condition.query))

    def ask_if_known(self, query: str | None) -> str | None:
        """The answer to a query, or None if the dialect or the firmware lacks it. That is found out only once."""
        if query is None or (self.identity, query) in self._lacking:
            return None
        if query == "*IDN?":
            return self.identity
        answer = self._ask(query)
        if answer is not None:
            self._answered.add(query)
        elif query not in self._answered:
            self._lacking.add((self.identity, query))
        return answer or None

    def number_if_known(self, query: str | None) -> float | None:
        with contextlib.suppress(ValueError):
            number = float(self.ask_if_known(query) or "")
            return number if math.isfinite(number) else None
        return None

    def state_if_known(self, query: str | None) -> bool | None:
        answer = self.ask_if_known(query)
        return None if answer is None else is_on(answer)

    def errors(self) -> list[str]:
        """Empty the error queue, and give what it held."""
        errors = self.dialect.errors
        answers = (self.link.query(errors.query) for _ in range(_MOST_ERRORS))
        return list(takewhile(lambda answer: not matches(errors.none, answer), answers))

    def check_errors(self, after: str, kind: type[DeviceError] = DeviceError) -> None:
        """Raise `kind` if the queue holds an error, or a DeviceError if measuring again would not cure it."""
        errors = self.errors()
        if not errors:
            return
        if lasting := [error for error in errors if matches(self.dialect.errors.lasting, error)]:
            errors = lasting
            kind = DeviceError
        reported = "; ".join(errors[:3])[:200]
        raise kind(f"the VNA reported {reported} to {self.dialect.errors.query} after {after}. Look at its screen.")

    def command(self, *commands: str) -> None:
        """Send commands that the instrument must take."""
        if commands:
            self.link.write(*commands)
            self.check_errors(", ".join(commands))

    def _speak(self, dialect: Dialect) -> None:
        self.unaddressed_dialect = dialect
        self.dialect = dialect.addressed(self.settings.channel, self.settings.ports[0])

    def _ask(self, query: str) -> str | None:
        """Ask without waiting out a time limit. Firmware answers a query that it lacks with silence and an error.

        So *IDN? follows after a moment's silence. Whatever comes before the identity is the late answer.
        """
        link = self.link
        wait_s = _SECOND_WAIT_S if query in self._answered else _FIRST_WAIT_S
        if (answer := link.query_briefly(query, wait_s)) is not None:
            return answer
        if (late_answer := link.query("*IDN?")) != self.identity:
            link.read("*IDN?")
            return late_answer
        errors = self.errors()
        if any(error.startswith(_QUERY_INTERRUPTED) for error in errors):
            return link.query(query)
        if errors or link.is_raw_socket:
            return None
        # VXI-11 and HiSLIP discard a late answer when the next command comes, and need not say so.
        return link.query_briefly(query, _SECOND_WAIT_S)


def is_on(answer: str) -> bool:
    return not matches(r"(\+?0|OFF|FALSE|NONE)$", answer)


def unquoted(answer: str) -> str:
    return answer.strip(" \"'")


def _identify(link: Connection) -> str:
    link.write("*IDN?")
    for _ in range(_MOST_STRAY_LINES):
        if identity := _STRAY.sub("", link.read("*IDN?")):
            return identity
    raise LinkError("the VNA gave no name to *IDN?. Check that no other program is using it.")
