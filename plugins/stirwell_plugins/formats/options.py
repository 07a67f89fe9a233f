"""The options with which a user settles what a file leaves in doubt."""

import fnmatch
import functools
import re
from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StringConstraints

from stirwell.api import Degrees, OneOrMore, Settings

_AnyCase = BeforeValidator(lambda value: str(value).lower())
_Port = Annotated[int, Field(ge=1)]
_LineRange = Annotated[str, StringConstraints(pattern=r"^\d+(-\d+)?$"), BeforeValidator(str)]
_FormName = Literal["real-imag", "mag-angle", "db-angle", "impedance", "mag", "db", "power"]

Name = Annotated[str, BeforeValidator(str)]
Names = Annotated[tuple[Name, ...], OneOrMore]


class SweepOptions(Settings):
    """For any file of sweeps."""

    unit: Annotated[Literal["hz", "khz", "mhz", "ghz"], _AnyCase] | None = Field(
        default=None, description="the unit of the frequencies: Hz, kHz, MHz or GHz"
    )
    form: Annotated[_FormName, _AnyCase] | None = Field(
        default=None, description="the form of the values: real-imag, mag-angle, db-angle, impedance, mag, db or power"
    )
    phase: Annotated[Literal["deg", "rad"], _AnyCase] | None = Field(
        default=None, description="the unit of the phase: deg or rad"
    )
    parameter: Annotated[Literal["s21", "s11", "s12", "s22", "power", "field"], _AnyCase] | None = Field(
        default=None, description="what the values are that the file does not name"
    )
    ports: tuple[_Port, _Port] | None = Field(
        default=None, description="the two ports that become ports 1 and 2, such as 3,4"
    )
    skip_lines: Annotated[tuple[_LineRange, ...], OneOrMore] = Field(
        default=(), description="the lines or rows to leave out, such as 9,31-33"
    )
    complete: bool = Field(default=False, description="true to read a file whose end seems to be missing")
    endings: Names = Field(default=(), description="other endings of file names to read in this format, such as .log")


class SeriesOptions(Settings):
    """For data that hold a series of positions."""

    step: Annotated[tuple[Degrees, ...], OneOrMore] = Field(
        default=(), description="the angle from one position to the next, for each axis"
    )
    placements: bool | Annotated[str, StringConstraints(pattern=r"\{placement\}")] = Field(
        default=False, description="true if the data hold several placements, or a pattern such as loc{placement}_"
    )
    skip: Names = Field(default=(), description="the names of files, sheets or arrays to leave out; * is any text")


class MeasurementOptions(SweepOptions, SeriesOptions):
    """For a file that may hold a whole measurement."""


class TableOptions(MeasurementOptions):
    """For a file that may hold a table."""

    columns: Names = Field(default=(), description="headings in place of the file's: frequency_ghz,s21_db,skip")


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Tell whether a pattern fits the name or its last parts, in any letter case. `{n}` stands for a number."""
    return any(_expression(pattern).match(name) for pattern in patterns)


@functools.lru_cache
def _expression(pattern: str) -> re.Pattern[str]:
    wildcards = fnmatch.translate(pattern).replace(re.escape("{n}"), r"[-+]?\d+(?:[.,p_]\d+)?")
    return re.compile(rf"(?:.*/)?(?:{re.escape(pattern)}\Z|{wildcards})", re.IGNORECASE)


def as_pattern(name: str) -> str:
    """Make a pattern for this name that survives the command line, where a comma would start a list."""
    return re.sub(r"""[,\[\]"'#]""", "?", name)
