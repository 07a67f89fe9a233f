"""JSON Schemas of the commands and messages. `python -m stirwell_protocol.schemas FOLDER` writes them."""

import ast
import inspect
import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from stirwell_protocol.codec import MODELS
from stirwell_protocol.commands import Command
from stirwell_protocol.messages import Started


class _Described(GenerateJsonSchema):
    """Gives each field its docstring as its description, and no title.

    Pydantic could read those itself, but at every import, which would slow each command's start.
    """

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        described = super().model_schema(schema)
        for model in reversed(schema["cls"].__mro__):
            if issubclass(model, BaseModel) and model is not BaseModel:
                for name, docstring in _field_docstrings(model).items():
                    described["properties"][name]["description"] = docstring
        return described


def _field_docstrings(model: type[BaseModel]) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(model)).body
    assert isinstance(definition, ast.ClassDef)
    docstrings = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                docstrings[name] = " ".join(text.split())
    return docstrings


def schemas() -> dict[str, str]:
    """The text of each schema, by its file's name."""
    models: dict[str, type[BaseModel]] = {"command": Command, **MODELS, "started": Started}
    return {
        f"{name}.json": json.dumps(
            {"$schema": _Described.schema_dialect, **model.model_json_schema(schema_generator=_Described)}, indent=1
        )
        + "\n"
        for name, model in models.items()
    }


if __name__ == "__main__":
    for file_name, text in schemas().items():
        (Path(sys.argv[1]) / file_name).write_text(text)
