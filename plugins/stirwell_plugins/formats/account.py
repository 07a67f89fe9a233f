"""A reader's account of its work: what it chose, what it guessed, and what it left out.

The account travels as the notes of a `Recording`. Most notes become warnings. Three kinds are shown only by
`stirwell inspect`: those with the codes `ORIGIN` and `LEFT_OUT`, and those whose code is an option, such as `csv.unit`.
"""

import shlex
from collections.abc import Collection, Iterable, Sequence

Note = tuple[str, str]

GUESSED = "guessed"
ORIGIN = "origin"
LEFT_OUT = "left_out"


class Account:
    def __init__(self, format: str) -> None:
        self.format = format
        self.guessed: set[str] = set()
        """The options whose values were guessed."""
        self._notes: dict[Note, None] = {}  # a set that keeps its order

    @property
    def notes(self) -> list[Note]:
        return list(self._notes)

    def flag(self, key: str, value: str | Sequence[str] | None = None) -> str:
        """Spell an option of this format so that it can be pasted into a shell."""
        if value is None:
            return f"-o {self.format}.{key}"
        text = value if isinstance(value, str) else ",".join(value)
        return "-o " + shlex.quote(f"{self.format}.{key}={text}")

    def warn(self, code: str, message: str) -> None:
        self._notes[code, message] = None

    def chose(self, key: str, message: str) -> None:
        """Record a choice that the option `key` would change."""
        self._notes[f"{self.format}.{key}", message] = None

    def guess(self, message: str, key: str, value: str | Sequence[str] | None = None) -> None:
        """Warn of a guess. The files of a folder must agree in the message, so it must not quote measured values."""
        self.guessed.add(key)
        if value is None:
            self.warn(GUESSED, f"{message}. If that is wrong, set {self.flag(key)}.")
        else:
            self.warn(GUESSED, f"{message}. Confirm that with {self.flag(key, value)}, or give another value.")

    def leave_out(self, kind: str, names: Collection[str], reason: str) -> None:
        """Warn that these files, sheets, columns, arrays or lines are not used. `kind` is one of those words."""
        if names:
            self.warn(f"{kind}s_skipped", f"these {kind}s were left out, since they {reason}: {listed(names)}.")
            self.pass_over(kind, names)

    def pass_over(self, kind: str, names: Iterable[str]) -> None:
        """Record without a warning what nobody would take for measured data."""
        for name in names:
            self._notes[LEFT_OUT, f"{kind} {name}"] = None


def origins(names: Iterable[str]) -> tuple[Note, ...]:
    """Make the notes that say where each position stands in the data."""
    return tuple((ORIGIN, name) for name in names)


def listed(names: Collection[object], most: int = 6) -> str:
    shown = ", ".join(str(name)[:80] for name in list(names)[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown
