from pathlib import Path

import pytest

from stirwell.recorded.files import open_source
from tests.plugins.formats.samples import save


@pytest.fixture
def read(registry):
    """`read("a.csv", text, csv={"unit": "GHz"})` saves the text, if there is one, and opens the file."""

    def save_and_open(name, content=None, **options):
        return open_source(Path(name) if content is None else save(name, content), registry, options).recording

    return save_and_open
