"""The trigger and RF state in which an instrument was found, and the commands that put it back."""

from collections.abc import Mapping

from stirwell_plugins.receivers.vna.session import Session, is_on


class Panel:
    """Made at the first opening. After a lost link the instrument shows our own state, which is not the user's."""

    def __init__(self, session: Session) -> None:
        dialect = session.dialect
        rf = session.ask_if_known(dialect.rf and f"{dialect.rf}?")
        self.rf_on = None if rf is None else is_on(rf)
        self._resume = [resumption.send for resumption in dialect.trigger.resume if session.holds(resumption)]
        self._found: dict[str, str | None] = {}

    def change(self, session: Session, settings: Mapping[str, str], only_known: bool = False) -> None:
        for name in settings:
            if name not in self._found:
                self._found[name] = session.ask_if_known(f"{name}?")
        session.command(*(f"{name} {value}" for name, value in settings.items() if self._found[name] or not only_known))

    @property
    def restoring(self) -> list[str]:
        return [f"{name} {value}" for name, value in reversed(self._found.items()) if value] + self._resume
