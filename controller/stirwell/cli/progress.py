"""How far a long import or export has come, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from stirwell.cli.output import printable, say

_PATIENCE_S = 0.5
_TERMINAL_INTERVAL_S = 0.2
_LOG_INTERVAL_S = 5.0


@contextlib.contextmanager
def showing(task: str, clock: Callable[[], float] = time.monotonic) -> Iterator[Callable[[int, int], None]]:
    """Give a function that shows progress, once the task has lasted a moment.

    A terminal gets one line that changes, and a log gets a new line now and then.
    """
    terminal = sys.stderr.isatty()
    due_s = clock() + _PATIENCE_S
    shown = False

    def show(done: int, total: int) -> None:
        nonlocal due_s, shown
        if clock() < due_s:
            return
        due_s = clock() + (_TERMINAL_INTERVAL_S if terminal else _LOG_INTERVAL_S)
        shown = True
        if terminal:
            print(f"\r{printable(task)[:70]}: {done / total:.0%}\x1b[K", end="", file=sys.stderr, flush=True)
        else:
            say(f"{task}: {done / total:.0%}")

    try:
        yield show
    finally:
        if shown and terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
