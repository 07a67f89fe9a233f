"""The format of a dialect file, which says what a family of analysers calls its commands on channel 1."""

import re
from functools import partial
from string import Formatter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stirwell.api import InputError, OneOrMore, Settings

_PRESET = re.compile(r"\*RST|\bSYST(EM)?:(F|U)?PR", re.IGNORECASE)


def _checked(text: str, placeholders: tuple[str, ...] = (), asks: bool = False) -> str:
    if not text.strip():
        raise InputError("this is empty. Write a command, or leave it out.")
    if not (text.isascii() and text.isprintable()):
        raise InputError(f"{text!r} is not one line of plain ASCII. Write several commands as a list.")
    if _PRESET.search(text):
        raise InputError(f'"{text}" presets the instrument, which loses its calibration. Leave it out.')
    if text.count("?") != asks:
        raise InputError(f'"{text}" must have {"one" if asks else "no"} question mark here.')
    try:
        fields = [(name, spec, conversion) for _, name, spec, conversion in Formatter().parse(text) if name is not None]
    except ValueError:
        raise InputError(f'"{text}" has a brace without its partner. Add it.') from None
    if any(name not in placeholders or spec or conversion for name, spec, conversion in fields):
        allowed = ", ".join(f"{{{name}}}" for name in placeholders) or "none"
        raise InputError(f'"{text}" has an unknown placeholder. Allowed here: {allowed}.')
    return text


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise InputError(f'"{text}" is not a regular expression: {error}.') from None
    return text


def matches(pattern: str, answer: str | None) -> bool:
    """From the answer's start, in either case. No pattern matches the lack of an answer."""
    return answer is not None and re.match(pattern, answer, re.IGNORECASE) is not None


_TRACE = ("trace", "parameter")
Pattern = Annotated[str, AfterValidator(_pattern)]
Command = Annotated[str, AfterValidator(_checked)]
Commands = Annotated[tuple[Command, ...], OneOrMore]
Query = Annotated[str, AfterValidator(partial(_checked, asks=True))]
TraceCommands = Annotated[tuple[Annotated[str, AfterValidator(partial(_checked, placeholders=_TRACE))], ...], OneOrMore]
TraceQuery = Annotated[str, AfterValidator(partial(_checked, placeholders=_TRACE, asks=True))]
AveragingValue = Annotated[str, AfterValidator(partial(_checked, placeholders=("averages",)))]


class Condition(Settings):
    query: Query
    answer: Pattern


class Refusal(Condition):
    """A state in which the instrument cannot measure a chamber."""

    message: str
    retry: bool = False
    """It may pass by itself, so that a run should wait."""


class Resumption(Condition):
    """For a state that is not put back by sending the query's own answer."""

    send: Command


class Sweep(Settings):
    """The first five take a value, and read it back with a question mark."""

    start: Command
    stop: Command
    points: Command
    if_bandwidth: Command | None = None
    power: Command | None = None
    frequencies: Query | None = None
    logarithmic: Condition | None = None
    time: Query | None = None
    ports: Query | None = None


class Trigger(Settings):
    hold: dict[Command, Command] = Field(default_factory=dict)
    """Settings with the values that stop the free-running sweep. On leaving they are put back, the last one first."""
    hold_if_known: dict[Command, Command] = Field(default_factory=dict)
    resume: tuple[Resumption, ...] = ()
    start: Commands = Field(min_length=1)
    abort: Commands = ()
    poll: bool = True
    finished: Condition | None = None

    @model_validator(mode="after")
    def _check_holding(self) -> Self:
        if not (self.hold or self.abort):
            raise InputError("nothing stops the free-running sweep. Add hold or abort.")
        return self


class Averaging(Settings):
    state: Query | None = None
    count: Query
    per_point: Condition | None = None
    hold: dict[Command, AveragingValue] = Field(default_factory=dict)
    restart: Commands = ()
    start: Commands = ()
    trigger_each: bool = False


class Traces(Settings):
    numbered: bool = False
    catalogue: Query | None = None
    count: Query | None = None
    parameter: TraceQuery | None = None
    define: TraceCommands = ()
    select: TraceCommands = ()
    data: TraceQuery
    with_frequencies: bool = False
    unmeasured_below: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _check_finding(self) -> Self:
        if self.define and not (self.catalogue or self.count):
            raise InputError("define could overwrite a trace of yours. Add catalogue or count, which tell of them.")
        if self.count and not self.numbered:
            raise InputError("count is for traces that go by number. Add numbered = true.")
        if self.numbered and not (self.parameter and self.define):
            raise InputError("numbered traces need parameter and define. Add them.")
        return self


class Errors(Settings):
    query: Query = "SYST:ERR?"
    none: Pattern = r"[+-]?0\b|no error"
    lasting: Pattern = r".*(overload|overdriv|power trip|unlevel)"
    """Errors that measuring again does not cure."""


class Dialect(Settings):
    version: Literal[1]
    identity: Pattern | None = None
    format: Commands = ()
    correction: Query | None = None
    rf: Command | None = None
    refuse: tuple[Refusal, ...] = ()
    sweep: Sweep
    trigger: Trigger
    averaging: Averaging | None = None
    traces: Traces
    errors: Errors = Errors()

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if not (self.sweep.time or self.sweep.if_bandwidth):
            raise InputError("nothing tells how long a sweep takes. Add sweep.time or sweep.if_bandwidth.")
        return self
