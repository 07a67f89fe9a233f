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
    """The protocol's version."""
    run_id: str | None = None
    """The id of the job, or of its present run. Nil between jobs."""
    sequence: int = 0
    """The position for a sweep and its progress. Otherwise it counts the messages of this kind from 1."""


class Notice(Map):
    code: str
    """What kind of notice it is, for a program to decide on."""
    message: str
    """The same for a person, in whole sentences."""


class Target(Map):
    uncertainty: float
    """The relative standard uncertainty to reach, as a linear ratio: 0.07 is 7%, or 0.29 dB."""
    coverage: float | None = None
    """The coverage factor k, if one was given. `uncertainty` has been divided by it already."""


class State(Message):
    """What the chamber is doing. It is also the heartbeat."""

    kind = "state"

    state: str
    """Such as `idle`, `moving`, `paused` or `waiting`. Pass over one that you do not know."""
    time: str | None = None
    """The chamber's clock, in ISO 8601. Only the last will has none."""
    detail: str | None = None
    """Why it is paused or stopped, unless an operator asked for it."""
    prompt: str | None = None
    """What a person must do, and then confirm."""
    door_open: bool = False
    """Whether a controller reports that the door is open."""
    queue: list[str] = []
    """The ids of the jobs that wait, the next one first."""
    procedure: str | None = None
    """The procedure of the job whose id is the `run_id`."""
    step: str | None = None
    """The name of the job's present run, if it has one."""
    room: str | None = None
    """What is known of the people in the chamber, such as `empty`, `door_open`, `occupied` or `unknown`."""
    vna_away: bool = False
    """The VNA did not answer when it was last tried."""


class OfJob(Message):
    """A message whose `run_id` may name one run of a job that has several."""

    job_id: str | None = None
    """The id of the whole job."""


class Progress(OfJob):
    """The figures after a sweep."""

    kind = "progress"

    positions: int
    """N, the number of samples so far."""
    target: Target
    """The uncertainty that was asked for."""
    bands: list[BandFigures]
    """The figures of each band so far."""
    positions_needed: int | None
    """The forecast number of positions in all. Nil while the target is not in sight."""
    elapsed_s: float
    """The run's time so far in seconds, without its pauses."""
    remaining_s: float | None
    """The forecast time to the run's end, in seconds."""
    methods: dict[str, Any] = {}
    """The figures of each online method, by its name."""


class SweepTaken(OfJob):
    """A sweep that is on disk. Each trace is little-endian complex128."""

    kind = "sweep"

    position: int
    """The sample's number, from 1."""
    time: str
    """When the sweep began, in ISO 8601 and UTC."""
    angles_deg: list[float]
    """The angle of each axis, in degrees."""
    traces: dict[str, bytes]
    """For each S-parameter, its linear values as little-endian complex128."""


class Event(OfJob, Notice):
    """Something that a person should hear of."""

    kind = "event"


class Started(Event):
    """The first event of a run, and of its resumption."""

    parameter: str
    """The S-parameter whose power is averaged, such as `s21`."""
    measurand: Measurand
    """Whether the total power is averaged, or only its stirred part."""
    instrument: str
    """The VNA's make, model, serial number and firmware."""
    axes: list[str]
    """The names of the axes, in the order of every `angles_deg`."""
    frequency_hz: list[float]
    """The frequency of each point, in hertz."""
    labels: dict[str, str] = {}
    """The texts that the bench gave with its request."""


class Step(Map):
    """One run of a job."""

    name: str | None
    """The step's name. Nil for the run that the answer is about."""
    run_id: str
    """The id of its run file."""
    outcome: Outcome | None
    """How this run ended."""


class Result(Message):
    """How a job or a run ended, or what an analysis found."""

    kind = "result"

    outcome: Outcome | None = None
    """How it ended. Only `target_met` says that the target was reached. An analysis has none."""
    reason: str | None = None
    """What the fault was."""
    labels: dict[str, str] = {}
    """The texts that the bench gave with its request."""
    parameter: str
    """The parameter whose power was averaged, such as `s21`."""
    measurand: Measurand
    """Whether the total power was averaged, or only its stirred part."""
    frequency_stirring_hz: float | None = None
    """The bandwidth over which it was also averaged, in hertz."""
    k_bound: float | None = None
    """The largest K-factor that the user allowed for, as a linear ratio."""
    target: Target | None
    """The uncertainty that was asked for."""
    positions: int
    """N, the number of samples."""
    left_out: list[int] = []
    """The positions of dead sweeps in a file, from 1."""
    points: int
    """M, the number of frequencies."""
    run_file: str | None = None
    """The run file's path on the chamber's computer."""
    bands: list[BandFigures]
    """The figures and the verdict of each band."""
    methods: dict[str, Any] = {}
    """The figures of each method, by its name. Its key `about` gives their units."""
    skipped: dict[str, str] = {}
    """For each method that did not apply, what it lacked."""
    warnings: list[Notice] = []
    """What a person should know before using the figures."""
    advice: list[Notice] = []
    """What would help, if the target was missed."""
    procedure: str = MEASURE
    """The job's procedure. Its answer stands in `methods` under this name."""
    steps: list[Step] = []
    """The runs of a procedure, in order."""

    def as_map(self) -> dict[str, Any]:
        """The result as it is stored and printed. One without an outcome, such as an analysis, leaves that key out."""
        return self.model_dump(exclude=set() if self.outcome else {"outcome", "reason"})


class RunSummary(Map):
    """One run of a chamber. Its `revision` changes whenever its file does."""

    run_id: str
    """The run's id."""
    status: RunStatus
    """Whether it waits, runs, has ended, was cut off, or never began."""
    reason: str | None = None
    """Why it failed or was cancelled."""
    started: str | None = None
    """When it began, in ISO 8601 and UTC."""
    labels: dict[str, str] = {}
    """The texts that the bench gave with its request."""
    target: str | None = None
    """The target as it was written, such as `0.3dB`."""
    outcome: Outcome | None = None
    """How it ended."""
    uncertainty_db: float | None = None
    """The standard uncertainty of its worst band, in decibels."""
    positions: int = 0
    """N, the number of samples."""
    revision: str | None = None
    """A text that changes whenever its file does. Nil if it has no file."""
    procedure: str = MEASURE
    """The procedure of its job."""
    job_id: str | None = None
    """The id of its job, which is its own id for a plain measurement."""


class RunRecord(RunSummary):
    """All of a run file but its sweeps. `facts` is its table `run`, with the result."""

    file_version: int | None = None
    """The version of the run file's format."""
    facts: dict[str, Any] = {}
    """The run file's table `run`, with the `result`."""
    frequency_hz: list[float] = []
    """The frequency of each point, in hertz."""
    findings: list[tuple[int, str, str, int]] = []
    """What the guards found: after which position, the code, the message, and 1 if it was fatal."""


class StoredSweep(Map):
    """A row of a run file's table `sweep`, with its traces as little-endian complex128."""

    id: int
    """Counts the sweeps of every purpose, from 1."""
    position: int
    """The sample's number, or about where in the run a check sweep was taken."""
    purpose: str
    """`sample`, or the kind of check."""
    time: str
    """When the sweep began, in ISO 8601 and UTC."""
    angles_deg: list[float]
    """The angle of each axis, in degrees."""
    pace: dict[str, float] | None = None
    """A sample's timing in seconds, for resuming."""
    traces: dict[str, bytes]
    """For each S-parameter, its linear values as little-endian complex128."""


class Reply(Message):
    """The answer to a command. Without an error, it was carried out."""

    kind = "reply"

    id: str | None = None
    """The id of the command."""
    error: Notice | None = None
    """Why the command failed."""
    runs: list[RunSummary] | None = None
    """The answer to `runs`."""
    run: RunRecord | None = None
    """The answer to `run`."""
    sweeps: list[StoredSweep] | None = None
    """The answer to `sweeps`."""
