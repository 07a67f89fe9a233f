"""What one make of positioner is told and what it answers, read from a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from stirwell.api import Degrees, InputError, OneOrMore, Seconds, Settings, read_text

BUILT_IN = Path(__file__).with_name("dialects")


def _command(*blanks: str) -> AfterValidator:
    def check(text: str) -> str:
        if not (text.strip() and text.isascii() and text.isprintable()):
            raise InputError(f"{text!r} is not one line of ASCII. Retype it, and write several commands as a list.")
        if strays := [blank for blank in re.findall(r"\{[^{}]*\}|[{}]", text) if blank[1:-1] not in blanks]:
            allowed = " and ".join(f"{{{blank}}}" for blank in blanks)
            raise InputError(f'"{text}" has {strays[0]}, but only {allowed} can be filled in here.')
        return text

    return AfterValidator(check)


def _compile(text: object) -> re.Pattern[str]:
    if not isinstance(text, str):
        raise InputError(f"this must be a regular expression in 'single quotes', not {text!r}.")
    try:
        return re.compile(text, re.ASCII)
    except re.error as error:
        raise InputError(f"'{text}' is not a regular expression: {error}.") from None


def _one_group(pattern: re.Pattern[str]) -> re.Pattern[str]:
    if pattern.groups != 1:
        raise InputError(f"'{pattern.pattern}' needs exactly one pair of (brackets), around the value.")
    return pattern


def _line_end(text: str) -> str:
    if not (text and text.isascii()) or text[-1].isprintable():
        raise InputError(f'{text!r} does not end in a control character. Write it in double quotes, such as "\\r\\n".')
    return text


Command = Annotated[str, _command("device")]
Seek = Annotated[tuple[Annotated[str, _command("device", "angle")], ...], OneOrMore]
Pattern = Annotated[re.Pattern[str], BeforeValidator(_compile)]
LineEnd = Annotated[str, AfterValidator(_line_end)]


class Query(Settings):
    ask: Command
    reply: Annotated[Pattern, AfterValidator(_one_group)]


class Condition(Query):
    good: Annotated[tuple[Annotated[str, BeforeValidator(str)], ...], OneOrMore, Field(min_length=1)]


class Check(Condition):
    meaning: str = "Look that up in the controller's manual."
    details: Command | None = None


class Home(Condition):
    command: Command


class Identity(Settings):
    ask: Command
    reply: Pattern


class Speed(Settings):
    command: Annotated[str, _command("device", "speed")]
    unit: Literal["deg/s", "percent", "preset"]
    range: tuple[float, float]
    decimals: int = Field(0, ge=0, le=6)

    @model_validator(mode="after")
    def _check_command(self) -> Self:
        if "{speed}" not in self.command:
            raise InputError("command must hold {speed}, where the value goes.")
        return self


class Serial(Settings):
    baud: int = Field(9600, gt=0)
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    xonxoff: bool = False


class Dialect(Settings):
    version: Literal[1]
    write_end: LineEnd
    read_end: LineEnd
    serial: Serial = Serial.parse({}, "serial")
    pause_s: Seconds = Field(0.0, alias="pause", le=1)
    devices: Pattern | None = None
    prefix: Command | None = None
    select: Command | None = None
    acknowledgement: Pattern | None = None
    refusal: Pattern | None = None
    identity: Identity | None = None
    setup: Annotated[tuple[Command, ...], OneOrMore] = ()
    forward: Seek
    backward: Seek
    stop: Command
    decimals: int = Field(ge=0, le=6)
    tolerance_deg: Degrees = Field(alias="tolerance", gt=0, le=10)
    wraps: bool = False
    speed: Speed | None = None
    idle: Condition
    position: Query
    home: Home | None = None
    checks: tuple[Check, ...] = ()

    @model_validator(mode="after")
    def _check_blanks(self) -> Self:
        for key, commands in (("forward", self.forward), ("backward", self.backward)):
            if "{angle}" not in "".join(commands):
                raise InputError(f"{key} must hold {{angle}}, where the target goes.")
        if ("{device}" in self.model_dump_json(exclude={"devices"})) != (self.devices is not None):
            raise InputError("devices and {device} need each other. Add the one, or remove the other.")
        return self

    @property
    def resolution_deg(self) -> float:
        return 10.0**-self.decimals


def load_dialect(name: object, info: ValidationInfo) -> Dialect:
    """A built-in name, or a file's path, which counts from the configuration's folder."""
    built_in = {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}
    text = str(name)
    if text.lower().endswith(".toml"):
        return read_dialect(Path(info.context or "") / Path(text).expanduser())
    if text.lower() in built_in:
        return read_dialect(built_in[text.lower()])
    examples = {path.stem: path for path in (BUILT_IN / "examples").glob("*.toml")}
    if example := examples.get(text.lower()):
        raise InputError(
            f'the commands for "{text}" are unconfirmed. '
            f"Copy {example}, check it against your manual, and give the path of your copy."
        )
    raise InputError(f'there is no dialect "{text}". Choose {", ".join(built_in)}, or the path of a .toml file.')


def read_dialect(path: Path) -> Dialect:
    try:
        return Dialect.parse(tomllib.loads(read_text(path)), "")
    except tomllib.TOMLDecodeError as error:
        remedy = "Put regular expressions in 'single quotes'" if "Unescaped" in str(error) else "Mend that line"
        raise InputError(f"{path}: this is not TOML: {error}. {remedy}.") from None
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None
