"""A run file and messages as version 1 wrote them. Every later release must read them: never regenerate them."""

import json
import shutil

import msgpack
import pytest

from stirwell.recorded import analysis, files
from stirwell.service.parsing import parse
from stirwell.store.catalogue import Catalogue
from stirwell_protocol import Request
from stirwell_protocol.codec import MSGPACK, decode
from stirwell_protocol.schemas import schemas
from tests.rigs import ROOT
from tests.soak.lab import samples

FOLDER = ROOT / "tests/compatibility/version1"


def assert_holds(now, then):
    """A later release may add keys, but not drop or change one."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == then


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.msgpack")), ids=lambda path: path.stem)
def test_a_message_is_read_whole(path):
    kind, then = path.stem.partition("-")[0], msgpack.unpackb(payload := path.read_bytes())
    if kind == "command":
        now = json.loads(parse(MSGPACK.unpack(payload)).model_dump_json())
    else:
        now = decode(kind, payload).model_dump()
    assert_holds(now, then)


def test_the_run_file_is_read_whole_and_replays_to_its_result(tmp_path, registry):
    (path,) = (shutil.copy(path, tmp_path / path.name) for path in FOLDER.glob("*.stirwell"))
    source, result = files.open_source(path, registry), msgpack.unpackb((FOLDER / "result.msgpack").read_bytes())
    assert source.run.result == result
    assert source.recording.traces["s21"][:, :].tobytes() == b"".join(data for _, data in samples(path))
    assert Catalogue(tmp_path, "simulated").summaries()[0].labels == {"device": "A17"}
    replayed = analysis.replay(source, Request(), registry)
    assert (replayed.outcome, replayed.positions) == (result["outcome"], result["positions"])
    assert replayed.bands[0].uncertainty == pytest.approx(result["bands"][0]["uncertainty"])


def test_the_schemas_in_the_manual_are_those_of_the_models():
    stored = {path.name: json.loads(path.read_text()) for path in ROOT.glob("docs/schemas/*")}
    assert stored == {name: json.loads(text) for name, text in schemas().items()}, "run: make schemas"
