from pathlib import Path

import pytest

from stirwell.api import InputError
from stirwell.config import load_config, parse_config

TEXT = """
[chamber]
name = "rc1"

[vna]
resource = "TCPIP0::127.0.0.1::5025::SOCKET"
start = "2 GHz"
stop = "3 GHz"
points = 1001

[motion]
driver = "gpio"
settle = "50 ms"

[[motion.axes]]
name = "vertical"  # turns at 100°/s
role = "stirrer"
steps_per_degree = 10
speed = "100 deg/s"
acceleration = "2000 deg/s2"
step_pin = 17
dir_pin = 27

[mqtt]
url = "mqtt://127.0.0.1:1883"

[storage]
directory = "runs"
"""
SECOND_AXIS = '[[motion.axes]]\nname = "second"\nsteps_per_degree = 1\nstep_pin = 5\ndir_pin = 27\n[mqtt]'


def test_a_complete_configuration_is_read_in_base_units(registry):
    config = parse_config(TEXT, Path("/lab"), registry)
    assert (config.chamber, str(config.broker), config.directory) == ("rc1", "mqtt://127.0.0.1:1883", Path("/lab/runs"))
    assert (config.vna.start_hz, config.vna.points, config.vna.parameters) == (2e9, 1001, ("s21",))
    assert (config.motion.settle_s, config.motion.axes[0].acceleration_deg_s2) == (0.05, 2000)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("points =", "pionts =", 'vna: there is no key "pionts". Did you mean "points"?'),
        ("[storage]", "[stroage]", 'Did you mean "storage"?'),
        ("step_pin", "steppin", 'motion.axes[1]: there is no key "steppin". Did you mean "step_pin"?'),
        ("dir_pin = 27", "", "motion.axes[1].dir_pin: this setting is missing"),
        ("dir_pin = 27", "dir_pin = 17", "pin 17 is used twice"),
        ("[mqtt]", SECOND_AXIS, 'as dir_pin of axis "vertical" and as dir_pin of axis "second"'),
        ("dir_pin = 27", "dir_pin = 99", "less than or equal to 53"),
        ('"2 GHz"', "2e9", 'vna.start: "2000000000.0" is not a frequency'),
        ('"2 GHz"', '"4 GHz"', "start lies above stop"),
        ('"2 GHz"', "2 GHz", "line 7"),
        ('"100 deg/s"', '"0 deg/s"', "greater than 0"),
        ("degree = 10", "degree = nan", "is not a number or a ratio"),
        ("settle =", "door_pin = 17\nsettle =", "pin 17 is used twice: as door_pin"),
        ("settle =", "dor_pin = 4\nsettle =", 'motion: there is no key "dor_pin". Did you mean "door_pin"?'),
        ('"gpio"', '"gpoi"', 'Did you mean "gpio"?'),
        ('"stirrer"', '"turntable"', "could wind up its cables"),
        ('"rc1"', '"lab/#"', "cannot be part of a topic"),
        ("TCPIP0::127.0.0.1::5025::SOCKET", "127.0.0.1", "is not a VISA address"),
        ("mqtt://127", "http://127", "is not a broker's URL"),
        ("[[motion.axes]]", "[motion.axes]", "[[double brackets]]"),
        ("[storage]", "[options.linear]\nstep = 3\n[storage]", 'Did you mean "steps"?'),
        ("[storage]", "[options.liner]\n[storage]", 'Did you mean "linear"?'),
    ],
)
def test_a_wrong_setting_is_named_with_its_remedy(registry, tmp_path, old, new, message):
    (path := tmp_path / "c.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError) as caught:
        load_config(path, registry)
    assert message in str(caught.value)
    assert str(caught.value).startswith(str(path))


MIXED = """
[chamber]
name = "rc1"
[vna]
resource = "TCPIP0::127.0.0.1::5025::SOCKET"
[motion]
driver = "grbl"
port = "/dev/first"
door_pin = 6
[[motion.axes]]
name = "a"
channel = "x"
[[motion.axes]]
name = "antenna"
driver = "manual"
endless = true
[[motion.axes]]
name = "b"
channel = "x"
port = "/dev/second"
[[motion.axes]]
name = "c"
channel = "y"
"""


def test_axes_are_sorted_onto_their_controllers_and_the_pi_can_watch_the_door_alone(registry):
    controllers = parse_config(MIXED, Path(), registry).motion.controllers
    assert [(each.driver.name, each.indices) for each in controllers] == [
        ("grbl", (0, 3)), ("manual", (1,)), ("grbl", (2,)), ("gpio", ()),
    ]  # fmt: skip
    assert (str(controllers[2].settings.port), controllers[3].settings.door_pin) == ("/dev/second", 6)


def test_a_password_in_the_url_is_refused_and_not_repeated(registry):
    with pytest.raises(InputError, match="password") as caught:
        parse_config(TEXT.replace("mqtt://", "mqtt://me:hunter2@"), Path(), registry)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_editors_read_alike(registry, tmp_path, encoding):
    (path := tmp_path / "c.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_config(path, registry) == parse_config(TEXT, tmp_path, registry)


def test_another_script_in_a_code_page_may_stand_only_in_comments(registry, tmp_path):
    (path := tmp_path / "c.toml").write_bytes("# камера\n".encode("cp1251") + TEXT.encode())
    assert load_config(path, registry).chamber == "rc1"
    path.write_bytes(TEXT.encode().replace(b"rc1", "камера".encode("cp1251")))
    with pytest.raises(InputError, match="unknown code page"):
        load_config(path, registry)


def test_a_file_that_is_no_text_is_refused_by_line(registry, tmp_path):
    (path := tmp_path / "c.toml").write_bytes(b"[chamber]\n" + bytes(500))
    with pytest.raises(InputError, match="line 2 holds zero bytes"):
        load_config(path, registry)


def test_a_name_with_a_separate_accent_is_the_same_chamber(bench, registry):
    text = bench.configuration.replace('"simulated"', '"chambre\u0301e"')
    assert parse_config(text, Path(), registry).chamber == "chambr\u00e9e"
