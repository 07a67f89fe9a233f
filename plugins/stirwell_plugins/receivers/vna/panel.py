"""The state in which an instrument was found, and the commands that put it back."""

from collections.abc import Mapping

from stirwell_plugins.receivers.vna.session import Session, is_on, unquoted
from stirwell_plugins.receivers.vna.stimulus import read_setting

_SWITCH_WORDS = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0"}


class Changes:
    """Settings that we change for a while, each with the value that it had before."""

    def __init__(self) -> None:
        self._found: dict[str, str | None] = {}

    def make(self, session: Session, settings: Mapping[str, str]) -> None:
        """Change settings that the instrument must take."""
        self._remember(session, settings)
        session.command(*(f"{name} {value}" for name, value in settings.items()))

    def make_if_known(self, session: Session, settings: Mapping[str, str]) -> list[str]:
        """Change those settings that the firmware reads back. Give the commands that it knew, but did not obey."""
        self._remember(session, settings)
        known = {name: value for name, value in settings.items() if self._found[name]}
        if not known:
            return []
        session.link.write(*(f"{name} {value}" for name, value in known.items()))
        session.errors()  # reading back tells more than they do
        return [f"{name} {value}" for name, value in known.items() if not reads_as(session, name, value)]

    @property
    def undoing(self) -> list[str]:
        """The commands that put the settings back, the last one first."""
        return [f"{name} {value}" for name, value in reversed(self._found.items()) if value]

    def _remember(self, session: Session, settings: Mapping[str, str]) -> None:
        for name in settings:
            if name not in self._found:
                self._found[name] = session.ask_if_known(f"{name}?")


class Panel:
    """The user's own state, read at the first opening. After a lost link the instrument shows ours instead."""

    def __init__(self, session: Session) -> None:
        dialect = session.dialect
        rf = session.ask_if_known(f"{dialect.rf}?") if dialect.rf else None
        self.rf_on = None if rf is None else is_on(rf)
        self.start_hz = read_setting(session, "start")
        self.stop_hz = read_setting(session, "stop")
        self.changes = Changes()
        self.other_channels: dict[int, float] = {}
        """The sweep time, in seconds, of each other channel that was sweeping."""
        self._resume = [resumption.send for resumption in dialect.trigger.resume if session.holds(resumption)]

    @property
    def restoring(self) -> list[str]:
        return self.changes.undoing + self._resume


def reads_as(session: Session, name: str, value: str) -> bool:
    """Whether a setting has this value, in any of SCPI's spellings: ON or 1, STEP or STEPPED, +1.0E+00 or 1."""
    answer = session.ask_if_known(f"{name}?")
    if answer is None:
        return False
    found = _spelled_plainly(answer)
    wanted = _spelled_plainly(value)
    try:
        return float(found) == float(wanted)
    except ValueError:
        return found.startswith(wanted) or wanted.startswith(found)


def _spelled_plainly(value: str) -> str:
    word = unquoted(value).upper()
    return _SWITCH_WORDS.get(word, word)
