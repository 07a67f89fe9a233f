"""What a chamber says. docs/mqtt.md describes it for other languages, and `schemas` turns it into JSON Schemas."""

from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from stirwell_protocol.bands import BandFigures as BandFigures

VERSION = 1

Outcome = Literal["target_met", "target_unreachable", "plan_exhausted", "limit_reached", "aborted", "fault"]
Measurand = Literal["total", "stirred"]
RunStatus = Literal["queued", "running", "ended", "interrupted", "cancelled"]

CUT_SHORT = ("aborted", "fault")
"""The outcomes of a run or a job that can be resumed."""
MEASURE = "measure"
"""The procedure that makes one run and nothing else."""


class Map(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Message(Map):
    kind: ClassVar[str]

    version: int = VERSION
    run_id: str | None = None
    sequence: int = 0


class Notice(Map):
    code: str
    message: str


class Target(Map):
    uncertainty: float
    coverage: float | None = None


class State(Message):
    """What the chamber is doing. It is also the heartbeat."""

    kind = "state"

    state: str
    time: str | None = None
    """The chamber's clock. Only the last will has none."""
    detail: str | None = None
    """Why it is paused or stopped, unless an operator asked for it."""
    prompt: str | None = None
    """What a person must do, and then confirm."""
    door_open: bool = False
    queue: list[str] = []
    procedure: str | None = None
    """That of the job whose id is the `run_id`."""
    step: str | None = None
    """The name of the job's present run, if it has one."""
    room: str | None = None
    """What is known of the people in the chamber, such as `empty`, `door_open`, `occupied` or `unknown`."""
    vna_away: bool = False
    """The VNA did not answer when it was last tried."""


class OfJob(Message):
    """A message whose `run_id` may name one run of a job that has several."""

    job_id: str | None = None


class Progress(OfJob):
    """The figures after a sweep."""

    kind = "progress"

    positions: int
    target: Target
    bands: list[BandFigures]
    positions_needed: int | None
    elapsed_s: float
    remaining_s: float | None
    methods: dict[str, Any] = {}


class SweepTaken(OfJob):
    """A sweep that is on disk. Each trace is little-endian complex128."""

    kind = "sweep"

    position: int
    time: str
    angles_deg: list[float]
    traces: dict[str, bytes]


class Event(OfJob, Notice):
    """Something that a person should hear of."""

    kind = "event"


class Started(Event):
    """The first event of a run, and of its resumption."""

    parameter: str
    measurand: Measurand
    instrument: str
    axes: list[str]
    frequency_hz: list[float]
    labels: dict[str, str] = {}


class Step(Map):
    """One run of a job."""

    name: str | None
    """None for the run that the answer is about."""
    run_id: str
    outcome: Outcome | None


class Result(Message):
    """How a job or a run ended, or what an analysis found."""

    kind = "result"

    outcome: Outcome | None = None
    reason: str | None = None
    labels: dict[str, str] = {}
    parameter: str
    measurand: Measurand
    frequency_stirring_hz: float | None = None
    k_bound: float | None = None
    target: Target | None
    positions: int
    left_out: list[int] = []
    points: int
    run_file: str | None = None
    bands: list[BandFigures]
    methods: dict[str, Any] = {}
    skipped: dict[str, str] = {}
    warnings: list[Notice] = []
    advice: list[Notice] = []
    procedure: str = MEASURE
    """Its answer is `methods[procedure]`."""
    steps: list[Step] = []

    def as_map(self) -> dict[str, Any]:
        """The result as it is stored and printed. One without an outcome, such as an analysis, leaves that key out."""
        return self.model_dump(exclude=set() if self.outcome else {"outcome", "reason"})


class RunSummary(Map):
    """One run of a chamber. Its `revision` changes whenever its file does."""

    run_id: str
    status: RunStatus
    reason: str | None = None
    started: str | None = None
    labels: dict[str, str] = {}
    target: str | None = None
    outcome: Outcome | None = None
    uncertainty_db: float | None = None
    positions: int = 0
    revision: str | None = None
    procedure: str = MEASURE
    job_id: str | None = None


class RunRecord(RunSummary):
    """All of a run file but its sweeps. `facts` is its table `run`, with the result."""

    file_version: int | None = None
    facts: dict[str, Any] = {}
    frequency_hz: list[float] = []
    findings: list[tuple[int, str, str, int]] = []


class StoredSweep(Map):
    """A row of a run file's table `sweep`, with its traces as little-endian complex128."""

    id: int
    position: int
    purpose: str
    time: str
    angles_deg: list[float]
    pace: dict[str, float] | None = None
    traces: dict[str, bytes]


class Reply(Message):
    """The answer to a command. Without an error, it was carried out."""

    kind = "reply"

    id: str | None = None
    error: Notice | None = None
    runs: list[RunSummary] | None = None
    run: RunRecord | None = None
    sweeps: list[StoredSweep] | None = None
