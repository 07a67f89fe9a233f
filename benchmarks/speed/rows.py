"""What the benchmarks share: a row of their table, a stopwatch, and the peers."""

import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    """One line of the table in docs/speed.md."""

    what: str
    ours: str
    beside: str
    ratio: float
    goal: str
    met: bool

    @property
    def cells(self) -> tuple[str, ...]:
        ratio = f"1/{1 / self.ratio:.0f}" if self.ratio < 0.095 else f"{self.ratio:.2f}"
        return self.what, self.ours, self.beside, ratio, self.goal, "yes" if self.met else "**no**"


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def time_s(call: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    call()
    return time.perf_counter() - began_s


def medians_s(rounds: int, *calls: Callable[[], object]) -> list[float]:
    """The median time of each call. They take turns, so that whatever else the machine does falls on all alike."""
    return np.median([[time_s(call) for call in calls] for _ in range(rounds)], axis=0).tolist()


@dataclass(frozen=True)
class Peers:
    """The programs that Stirwell is compared with. They run in a Python of their own."""

    python: str

    def ask(self, *arguments: object) -> Any:
        command = [self.python, "-P", Path(__file__).with_name("peers.py"), *map(str, arguments)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
