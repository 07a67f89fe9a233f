"""Procedures: runs and manual steps, strung together into the answer that a lab wants."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from stirwell.api.errors import StirwellError
from stirwell.api.extensions import Figure, Figures
from stirwell.api.motion import Axis
from stirwell.api.settings import Settings


@dataclass(frozen=True)
class JobSetup:
    """What is known of a job before it touches a device."""

    axes: tuple[Axis, ...]
    target: float | None
    """The relative standard uncertainty that the user asked for, already divided by any coverage factor."""
    bands_have_targets: bool
    """Whether the user gave a band a target of its own."""
    methods: tuple[str, ...]
    """The analysis methods that the user named."""


@dataclass(frozen=True)
class BandTarget:
    """A band, and the relative standard uncertainty to reach in it."""

    start_hz: float
    stop_hz: float
    target: float


@dataclass(frozen=True)
class FinishedRun:
    """A run that has ended, or recorded data that have been analysed."""

    path: Path
    target_met: bool
    bands: Sequence[Mapping[str, Any]]
    """Each band's figures by the keys of a result, such as `mean_power_db` and `uncertainty`."""
    methods: Mapping[str, Any]
    """The figures of each analysis method that worked."""
    options: Mapping[str, Mapping[str, Any]]
    """The options with which it was measured. Data from elsewhere have none."""
    troubles: Sequence[str] = ()
    """Why methods gave no figures."""

    def figures_of(self, method: str) -> Figures:
        """One method's figures. Raises an error that says why, if it gave none."""
        if method not in self.methods:
            raise StirwellError(" ".join([f'method "{method}" gave no figures for {self.path.name}.', *self.troubles]))
        figures: Figures = self.methods[method]
        return figures


class Lab(Protocol):
    """What a procedure can do. Make one call at a time.

    A call waits while the chamber is paused. If the job is aborted or a device fails, it raises an exception that the
    procedure must let pass. A job that is resumed runs its procedure again from the top, and each run or manual step
    that was finished returns at once. So a procedure must make the same calls for the same results.
    """

    @property
    def setup(self) -> JobSetup: ...

    async def measure(
        self,
        step: str | None = None,
        *,
        target: float | Sequence[BandTarget] | None = None,
        plan: str | None = None,
        max_positions: int | None = None,
        whole_plan: bool | None = None,
        methods: Sequence[str] | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> FinishedRun:
        """Make a run. What is not given is as in the job's request.

        Leave the step's name out for the one run that the answer is about. That run gets the job's id.
        """

    async def ask(self, request: str) -> None:
        """Have a person do something in the chamber, with the axes at rest and RF off. Returns once they confirm."""

    async def analyse(self, path: Path) -> FinishedRun:
        """Analyse an earlier run in the job's bands. An option of the type Path also takes a run's id."""

    async def keep_placement_spread(self, runs: Sequence[FinishedRun]) -> Sequence[Mapping[str, Any]]:
        """Work out the difference between the placements of these runs, and keep it with the chamber for later runs.

        Each run counts as a placement of its own, or as several if it turned a turntable. The answer has an entry
        for each `measurand` and band that shows a difference, with `start_hz`, `stop_hz`, `value` and `interval`.
        """

    async def home(self, axes: Sequence[str]) -> Mapping[str, float]:
        """Bring these axes to zero by their switches, and give their angles by name."""

    async def turn(self, axis: str, by_deg: float, *, watched: bool = False) -> float:
        """Turn one axis within its travel, and give the angle by which it really turned.

        If a person is watching, an axis with cables whose angle is unknown may be turned by a few degrees.
        """

    async def check(self, *, move: bool) -> Sequence[Mapping[str, str]]:
        """Try each part of the chamber. Each verdict has a `part`, a `status` and a `message`."""

    def warn(self, code: str, message: str) -> None:
        """Publish a warning, and put it into the job's result."""


@dataclass(frozen=True)
class Procedure:
    name: str
    summary: str
    perform: Callable[[Lab, Any], Awaitable[Figures]]
    """Takes an instance of `options` too, and gives the answer. It runs on the event loop, so it must never block."""
    options: type[Settings] = Settings
    """An analysis method of the same name shares them."""
    figures: Mapping[str, Figure] = field(default_factory=dict)
    check: Callable[[JobSetup, Any], object] | None = None
    """Takes an instance of `options` too. Raises InputError for a job that cannot work, before it is queued."""
    needs_target: bool = True
    attended: bool = False
    """A person watches it. It is refused while another job runs, any stop ends it, and it is never resumed."""
