"""A run as it goes: a progress bar on a terminal, and a line now and then elsewhere."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from stirwell.cli.output import say
from stirwell.tables import decibels
from stirwell_protocol import Event, Progress, State
from stirwell_protocol.messages import Message

_SAID_ELSEWHERE = ("cancelled", "message_dropped")
"""Whoever waits for a cancelled job gets an error, and a link logs what it drops."""

_ROUTINE_EVENTS = ("started", "plan", "check_ok")
_LINE_EVERY_S = 2.0
_BAR_WIDTH = 16


def event_line(event: Event, prefix: str = "") -> str:
    if event.code == "check_failed":
        return f"failed: {event.message}"
    severity = "" if event.code in _ROUTINE_EVENTS else "warning: "
    return f"{severity}{prefix}{event.message}"


def describe_progress(progress: Progress) -> str:
    """One line on the worst band, since that decides."""
    worst = max(progress.bands, key=lambda band: (band.uncertainty or math.inf) / (band.target or 1))
    figures = f"N_eff {worst.n_eff:.1f}  u {decibels(worst.uncertainty)}" if worst.uncertainty else "N_eff -  u -"
    left = "time left unknown" if progress.remaining_s is None else f"{_clock(progress.remaining_s)} left"
    if progress.remaining_s is None and worst.uncertainty_floor:
        left = f"floor {decibels(worst.uncertainty_floor)}"
    return f"N {progress.positions}  {figures}, target {decibels(worst.target or progress.target.uncertainty)}  {left}"


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"


class _Display:
    def __init__(self, live: Live | None, at_the_chamber: bool) -> None:
        self._live = live
        self._or_enter = "press Enter, or run" if at_the_chamber else "run"
        self._step: str | None = None
        self._hindrance: str | None = None
        self._said_s = -math.inf

    def show(self, message: Message) -> None:
        if isinstance(message, Progress):
            self._show_progress(message)
        elif isinstance(message, Event) and message.code not in _SAID_ELSEWHERE:
            say(event_line(message, f"{self._step}: " if self._step and message.code == "started" else ""))
        elif isinstance(message, State):
            self._step = message.step
            if (hindrance := self._hindrance_in(message)) != self._hindrance:
                self._hindrance = hindrance
                if hindrance or message.state not in ("stopping", "finished", "idle", "offline"):
                    say(hindrance or "going on.")

    def _hindrance_in(self, state: State) -> str | None:
        if state.prompt:
            return f"{state.prompt} Then {self._or_enter}: stirwell confirm"
        if state.state == "paused" and state.door_open:
            return f"paused: {state.detail} Close it, and then {self._or_enter}: stirwell continue"
        if state.state == "paused" and state.room == "occupied":
            return f"paused: {state.detail} Once the chamber is empty, {self._or_enter}: stirwell continue"
        if state.state == "paused":
            return f"paused: {state.detail}" if state.detail else "paused."
        return None

    def _show_progress(self, progress: Progress) -> None:
        share = progress.positions / (progress.positions_needed or math.inf)
        if self._live:
            row = Table.grid(padding=(0, 1))
            row.add_row(ProgressBar(total=1, completed=share, width=_BAR_WIDTH), Text(describe_progress(progress)))
            self._live.update(row)
        elif time.monotonic() > self._said_s + _LINE_EVERY_S or share == 1:
            self._said_s = time.monotonic()
            say(f"[{'#' * int(share * _BAR_WIDTH):<{_BAR_WIDTH}}] {describe_progress(progress)}")


@contextlib.contextmanager
def progress_display(at_the_chamber: bool = False) -> Iterator[Callable[[Message], None]]:
    console = Console(stderr=True)
    with Live(console=console, redirect_stdout=False) if console.is_terminal else contextlib.nullcontext() as live:
        yield _Display(live, at_the_chamber).show
