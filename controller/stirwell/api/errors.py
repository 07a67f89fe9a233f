"""Errors whose text is meant for the user: what happened, where, and what to do."""

from collections.abc import Callable


class StirwellError(Exception):
    """A failure with a known cause. It is shown as a message, without a traceback."""


class InputError(StirwellError, ValueError):
    """A setting, option or file is wrong."""


class SettingError(InputError):
    """An InputError that names keys of a request, at each `{}` of its text.

    The command line spells them as its flags. A daemon cannot know who has asked, and so gives both spellings.
    """

    def __init__(self, text: str, *keys: str) -> None:
        self._parts = text.rsplit("{}", len(keys))
        self._keys = keys
        super().__init__(self.spelt(lambda key: f"{key} (--{key.replace('_', '-')})"))

    def spelt(self, spell: Callable[[str], str]) -> str:
        names = [*map(spell, self._keys), ""]
        return "".join(part + name for part, name in zip(self._parts, names, strict=True))


class DeviceError(StirwellError):
    """An instrument, a motor, the broker or the disk failed."""


class LinkError(DeviceError):
    """An instrument timed out, hung up or sent half an answer. Opening it again may cure that."""


class InterlockError(DeviceError):
    """A move was cut short or refused, because the door is open or the emergency stop has tripped."""


class RefusedError(StirwellError):
    """A sound command that does not fit the chamber's state."""


class NotApplicableError(StirwellError):
    """An analysis method cannot work on these data. The text says what is missing."""


def describe(error: BaseException) -> str:
    """One line for any failure. An unforeseen one keeps its type, which is often its only clue."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, StirwellError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")
