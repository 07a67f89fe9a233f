"""The dashboard's form for each procedure, made from the options that the procedure declares."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from stirwell.api import Procedure
from stirwell.registry import Registry
from stirwell_protocol.messages import MEASURE


@dataclass(frozen=True)
class FormField:
    key: str
    label: str
    hint: str
    kind: Literal["text", "list", "switch"]
    is_on: bool
    """For a switch: whether it is on by default."""


@dataclass(frozen=True)
class Form:
    procedure: Procedure
    fields: list[FormField]


def forms(registry: Registry) -> list[Form]:
    """The plain measurement first, then the other procedures that measure, and last the attended ones."""
    ordered = sorted(registry.procedures, key=lambda each: (each.name != MEASURE, each.attended, each.name))
    return [Form(procedure, _fields(procedure)) for procedure in ordered]


def _fields(procedure: Procedure) -> list[FormField]:
    declared = procedure.options.model_fields.items()
    return [_field(field.alias or name, field) for name, field in declared if _is_on_form(field)]


def _is_on_form(field: FieldInfo) -> bool:
    return not isinstance(field.json_schema_extra, dict) or field.json_schema_extra.get("on_form") is not False


def _field(key: str, field: FieldInfo) -> FormField:
    hint = field.description or ""
    if _holds(field.annotation, Path):
        hint = f"{hint}; give its id".removeprefix("; ")
    kind: Literal["text", "list", "switch"] = "text"
    if field.annotation is bool:
        kind = "switch"
    elif get_origin(field.annotation) in (tuple, list):
        kind = "list"
    return FormField(key, field.title or key.replace("_", " ").capitalize(), hint, kind, field.default is True)


def _holds(annotation: Any, kind: type) -> bool:
    return annotation is kind or any(_holds(part, kind) for part in get_args(annotation))
