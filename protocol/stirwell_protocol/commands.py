"""What a chamber is told. Keys are strict here: a misspelt limit must not go unheeded."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, model_validator

from stirwell_protocol.messages import MEASURE, Map, Measurand
from stirwell_protocol.topics import check_name

QUERIES = ("status", "runs", "run", "sweeps")
"""The commands that change nothing. They alone may use the topic `query`, which observers can be allowed."""

STOPS = ("pause", "abort")
"""The commands that always act, at once."""

LARGEST_BYTES = 65_536

Name = Annotated[str, AfterValidator(check_name)]
_Count = Annotated[int, Field(strict=True, ge=1, le=100_000)]
_Index = Annotated[int, Field(strict=True, ge=0, lt=2**53)]
_Labels = dict[Annotated[str, Field(min_length=1, max_length=64)], Annotated[str, Field(max_length=4000)]]


class Request(Map):
    """What to measure, or to find in recorded data."""

    model_config = ConfigDict(extra="forbid")

    target: str | None = None
    """One standard uncertainty, as text with its unit: `0.3dB`, `5%` or `200samples`."""
    coverage: float | str | None = None
    """Makes the target an expanded uncertainty: a factor such as 2, or `95%`."""
    plan: str | None = None
    """The name of the plan that gives the positions."""
    order: Literal["given", "travel"] | None = None
    """With `travel`, a fixed plan is put in the order that moves least."""
    max_positions: _Count | None = None
    """The most positions to measure."""
    max_time: str | None = None
    """The longest time to measure, as text with its unit, such as `2 h`."""
    whole_plan: bool | None = Field(None, strict=True)
    """Go on to the plan's end or a limit, and judge the target there."""
    bands: _Count | Annotated[list[str], Field(min_length=1, max_length=1000)] | None = None
    """A number of equal bands, or texts such as `2GHz:2.4GHz`, each perhaps with `:` and its own target."""
    parameter: str | None = None
    """The parameter whose power is averaged, such as `s21`."""
    measurand: Measurand | None = None
    """Whether to average the total power, or only its stirred part."""
    frequency_stirring: str | None = None
    """A bandwidth to average over too, as text with its unit, such as `10 MHz`."""
    k_bound: float | None = Field(None, ge=0, le=1e6)
    """The largest K-factor as a linear ratio, for data that cannot show it."""
    volume: str | float | None = None
    """The chamber's volume, in cubic metres."""
    methods: list[str] | None = None
    """The names of the analysis methods to run, or `all`."""
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """For each procedure, plan or method by name, a map of its options."""
    labels: _Labels = Field(default_factory=dict, max_length=32)
    """Texts to keep with the run, such as the device's name."""
    confirm_zero: bool = Field(False, strict=True)
    """A person has seen that the axes with cables stand at zero."""
    procedure: str = Field(MEASURE, max_length=64)
    """The name of the procedure, such as `measure` or `efficiency`."""


_OWN_KEYS = {
    "start": set(Request.model_fields),
    "resume": {"run_id", "confirm_zero", "accept_change"},
    **{verb: {"run_id"} for verb in ("pause", "continue", "confirm", "abort", "run")},
    "sweeps": {"run_id", "after_position", "after_id"},
}
_COMMON_KEYS = {"version", "command", "id", "client", "expires"}


class Command(Request):
    """An order or a query. The keys of a request belong to `start` alone."""

    kind: ClassVar[str] = "command"

    version: Literal[1] = 1
    """The protocol's version."""
    command: Literal[
        "start", "resume", "pause", "continue", "confirm", "abort", "reset", "status", "runs", "run", "sweeps"
    ]
    """What to do."""
    id: str | None = Field(None, max_length=128)
    """A text that the reply repeats. An order with the same client and id acts once."""
    client: Name | None = None
    """The last part of the topic to which the reply goes."""
    expires: AwareDatetime | None = None
    """The time by the chamber's clock after which the order is refused, in ISO 8601 with a zone."""
    run_id: Name | None = None
    """The job or the run that is meant."""
    accept_change: bool = Field(False, strict=True)
    """For `resume`: go on though the field has changed, if its level has not."""
    after_position: _Index | None = None
    """For `sweeps`: give the samples after this position."""
    after_id: _Index | None = None
    """For `sweeps`: give the sweeps of every purpose after this id."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        if foreign := sorted(given - _COMMON_KEYS - _OWN_KEYS.get(self.command, set())):
            raise ValueError(f'"{self.command}" does not take {" or ".join(foreign)}.')
        if self.command in ("run", "sweeps") and self.run_id is None:
            raise ValueError(f'"{self.command}" needs a run_id.')
        return self

    @property
    def request(self) -> Request:
        return Request.model_validate(self.model_dump(include=set(Request.model_fields)))
