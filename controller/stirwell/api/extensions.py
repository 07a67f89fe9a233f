"""What a plugin offers besides drivers: plans, analysis methods, file formats and simulated chambers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from stirwell.api.data import PLACEMENT_SECTOR_DEG, Band, Floats, Measurement, Recording, Sweep
from stirwell.api.errors import InputError, SettingError
from stirwell.api.motion import Axis
from stirwell.api.settings import Settings

Need = Literal["phase", "even angles", "even frequencies", "volume", "reflections", "second run"]

Figures = Mapping[str, Any]
"""A method's output: numbers, text, lists, numpy arrays and maps of them. NaN becomes null."""


@dataclass(frozen=True)
class RunSetup:
    frequency_hz: Floats
    bands: tuple[Band, ...]
    parameter: str
    axes: tuple[Axis, ...]


@dataclass
class Feedback:
    """What a live run tells a plan that adapts. It is brought up to date before each position is drawn."""

    setup: RunSetup
    targets: tuple[float, ...]
    """For each band, the relative standard uncertainty to reach at one frequency, without frequency stirring."""
    stirred_only: bool
    dwell_s: float = 0.0
    """The time to settle and sweep."""
    sweep: Sweep | None = None
    """The newest one recorded. That is the last but one, since the next move starts before the last is read."""
    notes: list[str] = field(default_factory=list)
    """The other way: what the plan appends here is published as an event."""
    placement_shares: tuple[float, ...] = ()
    """For each band, the share of its target's variance that goes to the placement term if the antennas stay put."""

    @staticmethod
    def placement_deg(axis: Axis) -> float:
        """How far a turntable or a slide must move to give a new placement of the antennas."""
        if axis.zero == "hand":  # its angles may only number the marked spots, which a person has set well apart
            return PLACEMENT_SECTOR_DEG * axis.span_deg / 360
        return PLACEMENT_SECTOR_DEG


@dataclass(frozen=True)
class PlanRequest:
    axes: tuple[Axis, ...]
    count: int | None
    """The most positions that the user wants, if they said."""
    feedback: Feedback | None = None
    """For an `adaptive` plan in a live run."""

    def fixed_count(self, plan: str) -> int:
        """The count, for a plan that cannot do without one."""
        if self.count is None:
            raise SettingError(
                f"the {plan} plan is laid out for a number of positions. Give it with {{}}.", "max_positions"
            )
        return self.count

    def stirrers(self, plan: str) -> int:
        """How many axes are stirrers, for a plan that turns only those."""
        if stirrers := sum(axis.role == "stirrer" for axis in self.axes):
            return stirrers
        raise InputError(f'the {plan} plan turns stirrers, and this chamber has none. Use the plan "spread".')

    def turn_stirrers(self, turns: Iterable[float]) -> list[float]:
        """The position at which each stirrer has covered this share of its span, and turntables stand at zero."""
        shares = iter(turns)
        return [axis.wrap(next(shares) * axis.span_deg) if axis.role == "stirrer" else 0.0 for axis in self.axes]


@dataclass(frozen=True)
class Plan:
    name: str
    summary: str
    positions: Callable[[PlanRequest, Any], Iterable[Sequence[float]]]
    """Takes an instance of `options` too. Gives one angle in degrees per axis for each position, and may never end."""
    options: type[Settings] = Settings
    adaptive: bool = False
    """Its positions depend on the sweeps. Any other plan must give the same ones each time, and is also read ahead."""


@dataclass(frozen=True)
class Figure:
    """What one key of a method's output holds: enough to print or plot it."""

    label: str
    unit: str = ""
    over: tuple[str, ...] = ()
    """For each dimension, its axis: `band`, the measurement's `frequency_hz`, or another key of the same output."""
    role: Literal["count", "headline", "detail"] = "detail"
    """A count of independent samples in each band stands beside the others. A summary leaves details out."""
    plot: str = ""
    """The title of the report's plot that shows it. If no figure has one, the first four curves are shown."""


@dataclass(frozen=True)
class Method:
    """Analysis after a run, or of a file."""

    name: str
    summary: str
    analyze: Callable[[Measurement, Any], Figures]
    """Takes an instance of `options` too. Raises NotApplicableError where the data cannot support it."""
    options: type[Settings] = Settings
    figures: Mapping[str, Figure] = field(default_factory=dict)
    """The key `notes` needs no entry: it is a list of sentences that say why a figure is missing."""
    needs: tuple[Need, ...] = ()
    """`analyze` is not called without these. A second run is any option that holds a path."""
    fewest_positions: int = 4
    by_default: bool = True
    """False for a costly method, which then runs only when named."""
    builds_matrix: bool = False
    """It needs N × N values, and so runs by default only up to 500 positions."""


@dataclass(frozen=True)
class OnlineMethod:
    """Analysis during a live run, off the measurement's path."""

    name: str
    summary: str
    start: Callable[[RunSetup, Any], Callable[[Sweep], Figures]]
    """Takes an instance of `options` too. Returns a function that takes each sweep and gives the figures so far."""
    options: type[Settings] = Settings
    by_default: bool = True


@dataclass(frozen=True)
class ReadRequest:
    path: Path
    progress: Callable[[int, int], None]
    """Takes how much is done, and of how much."""
    open: Callable[[Path], Recording]
    """Reads another file, for a format that holds files of other formats."""
    suffixes: frozenset[str]
    """Those that `open` takes."""


@dataclass(frozen=True)
class FileFormat:
    name: str
    summary: str
    suffixes: tuple[str, ...]
    """In lower case, with the dot, the usual one first. `/` stands for a folder."""
    read: Callable[[ReadRequest, Any], Recording] | None = None
    """Takes an instance of `options` too. Its errors leave the file's name to the caller, who also sorts the points."""
    write: Callable[[Recording, Path], None] | None = None
    """Gets a new path with the suffix that the user gave. The caller moves the result into place."""
    options: type[Settings] = Settings


@dataclass(frozen=True)
class Preset:
    """A simulated chamber with its instruments."""

    name: str
    summary: str
    open: Callable[[int], AbstractContextManager[str]]
    """Takes a seed. While entered, the chamber runs; its value is the text of a configuration that drives it."""
