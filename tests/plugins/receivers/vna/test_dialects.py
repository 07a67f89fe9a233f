"""Dialect files, as users write them."""

import re
from pathlib import Path

import pytest

from stirwell.api import InputError, Settings
from stirwell_plugins.receivers.vna import dialect
from stirwell_plugins.receivers.vna.dialects import BUILT_IN, built_in, dialect_for
from stirwell_plugins.receivers.vna.scpi import open_scpi
from stirwell_plugins.receivers.vna.settings import ScpiSettings
from stirwell_plugins.simulator.vnas.rohde_schwarz import Znb
from tests.plugins.receivers.vna.rig import assert_traces

MANUAL = (Path(__file__).parents[4] / "docs" / "vnas.md").read_text()
EXTENDS = 'version = 1\nextends = "keysight-pna"\n'


def settings_with(text, folder, encoding="utf-8", resource="TCPIP::vna"):
    (folder / "lab").mkdir()
    (folder / "lab" / "mine.toml").write_text(text, encoding)
    return ScpiSettings.parse({"resource": resource, "dialect": "mine.toml"}, "vna", folder / "lab")


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("Agilent Technologies,N5230C,MY1,A.09.42", "keysight-pna"),
        ("Keysight Technologies,E5080B,MY1,A.14.10", "keysight-e5080"),
        ("Keysight Technologies,P5004A,MY1,A.14.10", "keysight-e5080"),
        ("Keysight Technologies,M9804A,MY1,A.14.10", "keysight-e5080"),
        ("Keysight Technologies,P9372A,MY1,A.13.20", "keysight-pna"),
        ("Agilent Technologies,E8364B,MY1,A.07.50", "keysight-pna"),
        ("Agilent Technologies,N9916A,MY1,A.07.29", "keysight-fieldfox"),
        ("Rohde&Schwarz,ZVL-13,1,3.32", "rohde-schwarz-zvl"),
        ("Keysight Technologies,E5063A,MY1,A.05.06", "keysight-ena"),
        ("Rohde&Schwarz,ZNB20-2Port,1,3.12", "rohde-schwarz"),
        ("ANRITSU,MS46122B,2543302,V2025.4.3,V2.3.20", "anritsu-shockline"),
    ],
)
def test_the_identity_chooses_the_dialect(identity, name):
    assert dialect_for(identity) is built_in(name)


async def test_a_named_dialect_overrules_the_identity(rig_of):
    (rig := rig_of(Znb)).vna.identity = "ACME,Clone,1,1"
    async with rig.open(dialect="rohde-schwarz") as vna:
        assert_traces(await rig.measure(vna, 1), 1)


@pytest.mark.parametrize(
    "text", re.findall(r"```ini\n(version = 1.*?)```", MANUAL, re.DOTALL), ids=["extends", "whole"]
)
async def test_the_manuals_dialects_measure(pna, tmp_path, text):
    pna.vna.identity = "ACME,Clone,1,1"
    async with open_scpi(settings_with(text, tmp_path, resource=pna.resource)) as vna:
        for position in (1, 2):
            assert_traces(await pna.measure(vna, position), position)
    assert pna.vna.free_running


def test_the_manual_names_every_key_and_dialect():
    tables = [model for model in vars(dialect).values() if isinstance(model, type) and issubclass(model, Settings)]
    names = [*BUILT_IN, *(key for table in tables for key in table.model_fields)]
    assert [name for name in names if not re.search(rf"[`.\[]{name}[`.\]]", MANUAL)] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_extension_changes_adds_and_removes_single_keys(tmp_path, encoding):
    text = EXTENDS + 'rf = ""\n[trigger.hold]\n"TRIG:SOUR" = ""\n"INIT:CONT" = "OFF"\n[sweep]\npower = "POW"'
    mine = settings_with(text, tmp_path, encoding).dialect.addressed(channel=1)
    assert (mine.rf, mine.sweep.power, mine.sweep.points) == (None, "POW", "SENS1:SWE:POIN")
    assert mine.trigger.hold == {"SENS1:SWE:MODE": "HOLD", "INIT:CONT": "OFF"}


def test_an_extension_may_name_a_setting_as_it_is_sent_to_channel_1(tmp_path):
    text = EXTENDS + '[trigger]\nhold = { "SENS1:SWE:MODE" = "SING" }\nhold_if_known = { "SENS1:SWE:GEN" = "" }'
    trigger = settings_with(text, tmp_path).dialect.addressed(channel=1).trigger
    assert (trigger.hold, trigger.hold_if_known) == (
        {"SENS1:SWE:MODE": "SING", "TRIG:SOUR": "IMM"},
        {"TRIG:SCOP": "ALL"},
    )


@pytest.mark.parametrize("command", ["SENS1:BWID:RES", ":sense:bwid"])
def test_a_command_for_channel_1_is_never_mixed_with_another_channel(tmp_path, command):
    mine = settings_with(f'{EXTENDS}[sweep]\nif_bandwidth = "{command}"', tmp_path).dialect
    with pytest.raises(InputError, match=f'vna.channel: .*"{command}", which reaches only channel 1'):
        mine.addressed(channel=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "version: .*version = 1"),
        ("version = 2", "version: .*version 1"),
        ("version = 1\n[sweep", "this is not TOML"),
        ("version = 1", "sweep: this setting is missing"),
        ('version = 1\nextends = "pna"', 'extends: there is no built-in dialect "pna".*keysight-pna'),
        (EXTENDS + '[traces]\ndta = "X?"', 'traces: there is no key "dta". Did you mean "data"'),
        (EXTENDS + '[traces]\ndta = ""', 'traces: there is no key "dta"'),
        (EXTENDS + '[traces]\ndata = "X? {name}"', r"traces\.data: .*unknown placeholder.*\{trace\}, \{parameter\}"),
        (EXTENDS + '[traces]\ndata = "X? {trace.upper}"', r"traces\.data: .*unknown placeholder"),
        (EXTENDS + '[traces]\ndata = "X? {trace:d}"', r"traces\.data: .*unknown placeholder"),
        (EXTENDS + '[traces]\ndata = "X? {trace"', r"traces\.data: .*brace"),
        (EXTENDS + '[traces]\ndata = "X"', r"traces\.data: .*one question mark"),
        (EXTENDS + '[traces]\ncatalogue = ""', "traces: define could overwrite"),
        (EXTENDS + "[traces]\nnumbered = true", "traces: numbered traces need parameter"),
        (EXTENDS + '[traces]\ncount = "N?"', "traces: count is for traces that go by number"),
        (EXTENDS + '[trigger]\nstart = ["A", "B\\nC"]', r"trigger\.start\[2\]: .*not one line"),
        (EXTENDS + '[trigger]\nstart = "INIT;*OPC?"', r"trigger\.start\[1\]: .*no question mark"),
        (EXTENDS + '[trigger]\nstart = "INIT {averages}"', r"trigger\.start\[1\]: .*Allowed here: \{channel\}"),
        (EXTENDS + '[trigger]\nhold = ""\nabort = ""', "trigger: nothing stops"),
        (EXTENDS + '[sweep]\ntime = ""\nif_bandwidth = ""', "nothing tells how long"),
        (EXTENDS + 'format = "*rst"', r"format\[1\]: .*presets"),
        (EXTENDS + 'format = ":SYSTem:FPReset"', r"format\[1\]: .*presets"),
        (EXTENDS + 'fallback = { unless = "A?", dialect = "pna" }', 'there is no built-in dialect "pna"'),
        (EXTENDS + 'rf = " "', "rf: this is empty"),
        (EXTENDS + 'identity = "("', "identity: .*not a regular expression"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"^vna\.dialect: .*lab/mine\.toml: {message}"):
        settings_with(text, tmp_path)


@pytest.mark.parametrize(
    ("name", "message"), [("gone.toml", "gone.toml: No such file"), ("znb", "rohde-schwarz"), (3, "in quotes")]
)
def test_a_dialect_that_is_not_there_is_named(name, message):
    with pytest.raises(InputError, match=rf"vna\.dialect: .*{message}"):
        ScpiSettings.parse({"resource": "TCPIP::vna", "dialect": name}, "vna")
