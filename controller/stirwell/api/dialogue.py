"""The record of what drivers and their devices say to each other, which `stirwell check --bundle` collects."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Literal

_MOST_SHOWN = 400
_LINES_AT_EACH_END = 3000


class Dialogue:
    """The lines of one recording. Of a very long one, it keeps the beginning and the end."""

    def __init__(self) -> None:
        self._began_s = time.monotonic()
        self._first: list[str] = []
        self._last: deque[str] = deque(maxlen=_LINES_AT_EACH_END)
        self._count = 0
        self._lock = threading.Lock()

    def add(self, text: str) -> None:
        with self._lock:
            lines = self._first if len(self._first) < _LINES_AT_EACH_END else self._last
            lines.append(f"{time.monotonic() - self._began_s:9.3f} s  {text}")
            self._count += 1

    @property
    def lines(self) -> list[str]:
        with self._lock:
            left_out = self._count - len(self._first) - len(self._last)
            gap = [f"({left_out} lines are left out here)"] if left_out else []
            return [*self._first, *gap, *self._last]


_recordings: list[Dialogue] = []


def log_dialogue(device: str, event: Literal["sent", "received", "failed"], data: str | bytes) -> None:
    """Note one message to or from a device, if a recording is under way. Any thread may call this."""
    for dialogue in tuple(_recordings):
        shown = repr(data[:_MOST_SHOWN])
        if len(data) > _MOST_SHOWN:
            shown += f" and {len(data) - _MOST_SHOWN} more bytes"
        dialogue.add(f"{device} {event} {shown}")


@contextlib.contextmanager
def record_dialogue() -> Iterator[Dialogue]:
    """Collect what every driver in this process notes with `log_dialogue`, for the length of the block."""
    dialogue = Dialogue()
    _recordings.append(dialogue)
    try:
        yield dialogue
    finally:
        _recordings.remove(dialogue)
