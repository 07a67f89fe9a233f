"""The base of every table of settings, whether from the configuration, the command line or MQTT."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from stirwell.api.errors import InputError

OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
"""For a tuple that may be given as its only item."""
Paths = Annotated[tuple[Path, ...], OneOrMore]


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "") / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_from_folder)]
"""A driver's file. A relative path counts from the configuration's folder."""


class Settings(BaseModel):
    """A frozen table of settings. A key that nothing reads is an error, which names the nearest valid key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, table: object, where: str, folder: Path | None = None) -> Self:
        """Validate `table`, or raise an InputError with one line for each thing wrong in it."""
        try:
            return cls.model_validate(table, context=folder)
        except ValidationError as error:
            raise explain(error, where) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            valid = keys_of(cls)
            if unknown := [unknown_name("key", str(key), valid) for key in table if key not in valid]:
                raise InputError(" ".join(unknown))
        return table


def keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> str:
    """The message for a name that is not among the valid ones."""
    choices = sorted(valid)
    if nearest := difflib.get_close_matches(name.lower(), choices, n=1):
        return f'there is no {kind} "{name}". Did you mean "{nearest[0]}"?'
    return f'there is no {kind} "{name}". The choices are: {", ".join(choices) or "none"}.'


def explain(error: ValidationError, where: str) -> InputError:
    return InputError("\n".join(_explain(problem, where) for problem in _root_causes(error)))


def _root_causes(error: ValidationError) -> list[ErrorDetails]:
    """The problems to show. Pydantic also calls a list too short when its items were refused, which is left out."""
    problems = error.errors()
    return [problem for problem in problems if problem["type"] != "too_short"] or problems


def _explain(problem: ErrorDetails, where: str) -> str:
    path = where + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    match problem["type"]:
        case "value_error":
            cause = str(problem["ctx"]["error"])
        case "missing":
            cause = "this setting is missing. Add it."
        case "model_type" | "dict_type":
            cause = f"this must be a table, not {problem['input']!r}."
        case "tuple_type":
            cause = "this must be a list: [a, b] for values, [[double brackets]] for tables."
        case _:
            cause = f"{problem['msg'].replace('Input should', 'this must')}, not {problem['input']!r}."
    return f"{path.lstrip('.')}: {cause}" if path else cause
