import json

import pytest

from stirwell_protocol.schemas import schemas

UNITS = {"_hz": "hertz", "_db": "decibels", "_s": "seconds", "_deg": "degrees"}


@pytest.mark.parametrize("file", schemas())
def test_every_field_is_described_with_its_unit(file):
    schema = json.loads(schemas()[file])
    for model in (schema, *schema.get("$defs", {}).values()):
        for name, field in model["properties"].items():
            unit = next((unit for suffix, unit in UNITS.items() if name.endswith(suffix)), ".")
            assert unit in field.get("description", ""), (model.get("title"), name)
