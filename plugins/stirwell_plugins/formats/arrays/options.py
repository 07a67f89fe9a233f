"""The options of the formats that hold named arrays."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from stirwell.api import OneOrMore
from stirwell_plugins.formats.options import Name, Names, TableOptions
from stirwell_plugins.formats.reading import Reading

_Role = Annotated[Name, StringConstraints(pattern=r"^(position|placement|frequency|part|port|component|[1-9]\d*)$")]


class ArrayOptions(TableOptions):
    frequency: Name | None = Field(default=None, description="the name of the array of frequencies")
    data: Names = Field(default=(), description="the name of the array of values, or the names of their two parts")
    angles: Names = Field(default=(), description="the name of the array of angles, or one name for each axis")
    positions: Literal["rows", "columns"] | None = Field(
        default=None, description="where a square array has its positions: rows or columns"
    )
    axes: Annotated[tuple[_Role, ...], OneOrMore] = Field(
        default=(),
        description="what each axis of the values is: position, placement, frequency, part, port, component, "
        "or the number of the one entry to read",
    )


ArrayReading = Reading[ArrayOptions]
