"""The install script into a scratch prefix. rehearse.sh runs it for real."""

import json
import os
import subprocess
import sys
import sysconfig

import pytest

from stirwell.config import load_config
from tests.rigs import ROOT, require_tool

PLUGIN = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "lab-plugin"
version = "1"
entry-points.stirwell.lab = "lab_plugin"
"""


def install(prefix, *options, **environment):
    # pip finds the dependencies of these tests installed already, and needs no network.
    offline = {"PYTHONPATH": sysconfig.get_path("purelib"), "PIP_NO_BUILD_ISOLATION": "0", "PIP_NO_INDEX": "1"}
    environment = os.environ | offline | {"PYTHON": sys.executable} | environment
    command = [ROOT / "deploy/install.sh", "--prefix", prefix, *options]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.timeout(240)
def test_an_upgrade_keeps_plugins_runs_and_configuration_and_can_be_rolled_back(tmp_path, registry):
    config = tmp_path / "etc/stirwell/chamber.toml"
    plugin_list = config.with_name("plugins.txt")
    current = tmp_path / "opt/stirwell/current"
    (plugin := tmp_path / "plugin").mkdir()
    (plugin / "pyproject.toml").write_text(PLUGIN)
    (plugin / "lab_plugin.py").touch()
    config.parent.mkdir(parents=True)
    plugin_list.write_text(str(plugin))

    first = install(tmp_path)
    assert first.returncode == 0, first.stderr
    runs = load_config(config, registry).directory
    assert runs == tmp_path / "var/lib/stirwell/runs"
    edited = config.read_text().replace('"rc1"', '"mine"')
    config.write_text(edited)
    (runs / "old.stirwell").touch()
    (runs / ".mine.journal").write_text("of the newer release")

    assert install(tmp_path, PYTHON="false").returncode == 1
    assert "no earlier release" in install(tmp_path, "--roll-back").stderr
    assert install(tmp_path).returncode == 0
    assert current.readlink().name == "b"
    assert list(current.glob("lib/*/site-packages/stirwell/cli/app.py"))
    assert list(current.glob("lib/*/site-packages/lab_plugin.py"))

    plugin_list.write_text("")
    assert "these plugins would be lost: lab." in install(tmp_path).stderr
    assert current.readlink().name == "b"

    assert install(tmp_path, "--roll-back").returncode == 0
    assert current.readlink().name == "a"
    assert config.read_text() == edited
    assert (runs / "old.stirwell").exists()
    assert not (runs / ".mine.journal").exists()
    assert [path.read_text() for path in runs.glob(".rolled-back-*/.mine.journal")] == ["of the newer release"]

    unit = tmp_path / "etc/systemd/system/stirwell.service"
    verified = subprocess.run([require_tool("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    assert f"ExecStopPost=-{current}/bin/stirwell disarm -c {config}" in unit.read_text()


@pytest.fixture
def runs(tmp_path):
    """The storage folder of an installation that has no release to go back to, which is said once it is idle."""
    (tmp_path / "etc/stirwell").mkdir(parents=True)
    (tmp_path / "etc/stirwell/chamber.toml").write_text('[chamber]\nname = "rc1"\n[storage]\ndirectory = "../../data"')
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


def test_a_run_is_under_way_while_its_log_is_fresh_or_open_however_long_it_has_paused(tmp_path, runs):
    log = runs / "paused.stirwell-wal"
    log.touch()
    assert "a run is under way" in install(tmp_path, "--roll-back").stderr
    os.utime(log, (0, 0))
    with log.open():
        assert "a run is under way" in install(tmp_path, "--roll-back").stderr
    assert "no earlier release" in install(tmp_path, "--roll-back").stderr


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ({"state": "waiting", "run_id": "job"}, 'its state is "waiting"'),
        ({"state": "idle", "queue": ["job"]}, "not idle"),
        (None, "its state cannot be read"),
        ({"state": "idle"}, "no earlier release"),
    ],
)
def test_with_no_run_file_open_the_daemons_state_decides(tmp_path, runs, state, said):
    stirwell = tmp_path / "opt/stirwell/current/bin/stirwell"
    stirwell.parent.mkdir(parents=True)
    stirwell.write_text(f"#!/bin/sh\necho '{json.dumps(state)}'\nexit {0 if state else 1}\n")
    stirwell.chmod(0o755)
    with (runs / ".rc1.lock").open("w"):
        assert said in install(tmp_path, "--roll-back").stderr
