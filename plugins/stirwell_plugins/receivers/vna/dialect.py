"""The format of a dialect file, which says what a family of analysers calls its commands."""

import re
from collections.abc import Callable
from functools import partial
from string import Formatter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stirwell.api import InputError, OneOrMore, Settings

_PRESET = re.compile(r"\*RST|\bSYST(EM)?:(F|U)?PR", re.IGNORECASE)
_FOR_CHANNEL_1 = re.compile(r":?((SENS|CALC|SOUR)[A-Z]*1?|INIT[A-Z]*1)[: ]", re.IGNORECASE)
_ADDRESS = ("channel", "channel_suffix", "port")
_TRACE = ("trace", "parameter")


def _checked(text: str, placeholders: tuple[str, ...] = (), is_query: bool = False) -> str:
    """Refuse a command that is malformed, that presets the instrument, or that has a placeholder we cannot fill."""
    if not text.strip():
        raise InputError("this is empty. Write a command, or leave it out.")
    if not (text.isascii() and text.isprintable()):
        raise InputError(f"{text!r} is not one line of plain ASCII. Write several commands as a list.")
    if _PRESET.search(text):
        raise InputError(f'"{text}" presets the instrument, which loses its calibration. Leave it out.')
    if is_query and text.count("?") != 1:
        raise InputError(f'"{text}" must have one question mark here.')
    if not is_query and "?" in text:
        raise InputError(f'"{text}" must have no question mark here.')
    try:
        fields = [(name, spec, conversion) for _, name, spec, conversion in Formatter().parse(text) if name is not None]
    except ValueError:
        raise InputError(f'"{text}" has a brace without its partner. Add it.') from None
    allowed = placeholders + _ADDRESS
    if any(name not in allowed or spec or conversion for name, spec, conversion in fields):
        names = ", ".join(f"{{{name}}}" for name in allowed)
        raise InputError(f'"{text}" has an unknown placeholder. Allowed here: {names}.')
    return text


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise InputError(f'"{text}" is not a regular expression: {error}.') from None
    return text


def matches(pattern: str, answer: str | None) -> bool:
    """Whether an answer matches from its start, in either case. No pattern matches the lack of an answer."""
    return answer is not None and re.match(pattern, answer, re.IGNORECASE) is not None


Pattern = Annotated[str, AfterValidator(_pattern)]
Command = Annotated[str, AfterValidator(_checked)]
Commands = Annotated[tuple[Command, ...], OneOrMore]
Query = Annotated[str, AfterValidator(partial(_checked, is_query=True))]
TraceCommands = Annotated[tuple[Annotated[str, AfterValidator(partial(_checked, placeholders=_TRACE))], ...], OneOrMore]
TraceQuery = Annotated[str, AfterValidator(partial(_checked, placeholders=_TRACE, is_query=True))]
AveragingValue = Annotated[str, AfterValidator(partial(_checked, placeholders=("averages",)))]
SweepTimeValue = Annotated[str, AfterValidator(partial(_checked, placeholders=("seconds",)))]


class Condition(Settings):
    """A state of the instrument. It holds if the answer to the query matches the pattern."""

    query: Query
    answer: Pattern


class TraceCondition(Settings):
    """A condition whose query may name a trace. It is then tested for each of the run's traces."""

    query: TraceQuery
    answer: Pattern


class Refusal(Condition):
    """A state in which the instrument cannot measure a chamber."""

    message: str
    retry: bool = False
    """It may pass by itself, so that a run should wait."""


class Caution(Condition):
    """A state in which the instrument can measure, but of which the user is warned."""

    message: str


class Resumption(Condition):
    """A state that is put back at closing by a command of its own, not by sending the query's answer."""

    send: Command


class Fallback(Settings):
    """The built-in dialect to use instead, if the firmware does not answer a query."""

    unless: Query
    dialect: str


class Sweep(Settings):
    """The stimulus. The first five keys are settings: they take a value, and read it back with a question mark."""

    start: Command
    stop: Command
    points: Command
    if_bandwidth: Command | None = None
    power: Command | None = None
    manual_power: dict[Command, Command] = Field(default_factory=dict)
    """Settings without which the instrument ignores `power`."""
    frequencies: TraceQuery | None = None
    logarithmic: Condition | None = None
    segmented: Condition | None = None
    time: Query | None = None
    time_is_minimum: bool = False
    lengthen: dict[Command, SweepTimeValue] = Field(default_factory=dict)
    """Settings that make a sweep last `{seconds}`."""
    ports: Query | None = None


class Trigger(Settings):
    """How the sweep is held, started once, and stopped."""

    hold: dict[Command, Command] = Field(default_factory=dict)
    """Settings with the values that stop the free-running sweep. On leaving they are put back, the last one first."""
    hold_if_known: dict[Command, Command] = Field(default_factory=dict)
    resume: tuple[Resumption, ...] = ()
    start: Commands = Field(min_length=1)
    abort: Commands = ()
    poll: bool = True
    stops_mid_sweep: bool = True
    finished: Condition | None = None

    @model_validator(mode="after")
    def _check_holding(self) -> Self:
        if not (self.hold or self.abort):
            raise InputError("nothing stops the free-running sweep. Add hold or abort.")
        return self


class Channels(Settings):
    """How to find the instrument's other channels, and to keep them from sweeping."""

    catalogue: Query | None = None
    count: Query | None = None
    hold: dict[Command, Command]


class Averaging(Settings):
    """How to learn the user's averaging, and to start it afresh at each position."""

    state: Query | None = None
    count: Query
    per_point: Condition | None = None
    hold: dict[Command, AveragingValue] = Field(default_factory=dict)
    restart: Commands = ()
    start: Commands = ()
    trigger_each: bool = False


class Traces(Settings):
    """How to find, add and read a trace."""

    numbered: bool = False
    catalogue: Query | None = None
    count: Query | None = None
    in_use: Query | None = None
    """Lists the trace numbers of all channels, where the channels share one set of numbers."""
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


class Calibration(Settings):
    """How to learn whether one trace is corrected. An answer that matches neither pattern leaves that unknown."""

    query: TraceQuery
    applied: Pattern
    absent: Pattern
    ports: Pattern | None = None
    """What it matches in the answer is the calibrated ports, one digit each."""
    transmission_only: Pattern | None = None
    extrapolates: bool = False
    """The correction stays on outside the calibrated band, and no query tells of that."""


class Errors(Settings):
    """How to read the error queue."""

    query: Query = "SYST:ERR?"
    none: Pattern = r"[+-]?0\b|no error"
    lasting: Pattern = r".*(overload|overdriv|power trip|unlevel)"
    """Errors that measuring again does not cure."""


class Dialect(Settings):
    """A whole dialect file. Its commands hold the channel's placeholders until `addressed` fills them in."""

    version: Literal[1]
    identity: Pattern | None = None
    fallback: Fallback | None = None
    format: Commands = ()
    correction: Query | None = None
    calibration: Calibration | None = None
    rf: Command | None = None
    refuse: tuple[Refusal, ...] = ()
    warn: tuple[Caution, ...] = ()
    fingerprint: dict[str, TraceCondition] = Field(default_factory=dict)
    sweep: Sweep
    trigger: Trigger
    channels: Channels | None = None
    averaging: Averaging | None = None
    traces: Traces
    errors: Errors = Errors()

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if not (self.sweep.time or self.sweep.if_bandwidth):
            raise InputError("nothing tells how long a sweep takes. Add sweep.time or sweep.if_bandwidth.")
        return self

    def addressed(self, channel: int, port: int = 1) -> "Dialect":
        """The dialect with its commands addressed to one channel, and to the port that transmits."""

        def address(text: str) -> str:
            if channel != 1 and _FOR_CHANNEL_1.match(text):
                raise InputError(
                    f'vna.channel: this VNA\'s dialect sends "{text}", which reaches only channel 1. '
                    "Remove vna.channel, or write {channel} in a dialect of your own."
                )
            return fill_address(text, channel, port)

        if channel != 1 and "{channel" not in self.sweep.start:
            raise InputError("vna.channel: this VNA's dialect knows only one channel. Remove vna.channel.")
        return Dialect.model_validate(_with_each_text(self.model_dump(), address))


def fill_address(text: str, channel: int, port: int = 1) -> str:
    """Fill in the channel and the port. `{channel_suffix}` is the channel's number too, but nothing for channel 1."""
    suffix = "" if channel == 1 else str(channel)
    return text.replace("{channel}", str(channel)).replace("{channel_suffix}", suffix).replace("{port}", str(port))


def _with_each_text(value: Any, change: Callable[[str], str]) -> Any:
    """A copy of nested tables and lists, with `change` applied to every string and every key."""
    if isinstance(value, str):
        return change(value)
    if isinstance(value, dict):
        return {change(key): _with_each_text(item, change) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_with_each_text(item, change) for item in value]
    return value
