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
    coverage: float | str | None = None
    plan: str | None = None
    order: Literal["given", "travel"] | None = None
    max_positions: _Count | None = None
    max_time: str | None = None
    whole_plan: bool | None = Field(None, strict=True)
    bands: _Count | Annotated[list[str], Field(min_length=1, max_length=1000)] | None = None
    parameter: str | None = None
    measurand: Measurand | None = None
    frequency_stirring: str | None = None
    k_bound: float | None = Field(None, ge=0, le=1e6)
    volume: str | float | None = None
    methods: list[str] | None = None
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    labels: _Labels = Field(default_factory=dict, max_length=32)
    confirm_zero: bool = Field(False, strict=True)
    procedure: str = Field(MEASURE, max_length=64)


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
    command: Literal[
        "start", "resume", "pause", "continue", "confirm", "abort", "reset", "status", "runs", "run", "sweeps"
    ]
    id: str | None = Field(None, max_length=128)
    client: Name | None = None
    expires: AwareDatetime | None = None
    run_id: Name | None = None
    accept_change: bool = Field(False, strict=True)
    after_position: _Index | None = None
    after_id: _Index | None = None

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
