"""The manual's examples run, and its tables name what exists."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stirwell_protocol
from stirwell import api, data
from stirwell.cli.app import app
from stirwell.config import parse_config
from stirwell_plugins.motion.gpio.settings import GpioAxis, GpioSettings
from stirwell_plugins.receivers.vna.scpi import ScpiSettings
from stirwell_plugins.simulator.bench import open_bench
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_protocol import BandFigures, Progress, Result
from stirwell_protocol.commands import Command
from tests.rigs import FAST, Background, stirwell

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DEFAULT_URL = "mqtt://127.0.0.1:1883"


def examples(language):
    return [
        pytest.param(code, id=page.name)
        for page in PAGES
        for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    with open_bench(SETUPS["pirkl"], FAST, seed=1) as bench:
        (folder / "chamber.toml").write_text(bench.configuration)
        shutil.copy(
            stirwell("measure", "--target", "0.7dB", "--json", cwd=folder).json["run_file"], folder / "run.stirwell"
        )
    stirwell("export", "run.stirwell", "data.npz", cwd=folder)
    stirwell("export", "run.stirwell", "last-year", cwd=folder)
    return folder


@pytest.fixture
def lab(recorded, wired_bench, tmp_path):
    (tmp_path / "chamber.toml").write_text(wired_bench.configuration)
    for name in ("run.stirwell", "data.npz"):
        shutil.copy(recorded / name, tmp_path)
    (tmp_path / "last-year").symlink_to(recorded / "last-year")


@pytest.fixture
def daemon_url(lab, mosquitto):
    with Background("serve", "--mqtt", mosquitto.url) as daemon:
        yield daemon.broker_url()


@pytest.mark.parametrize("code", examples("sh"))
def test_commands(code, lab, request):
    broker = ["--mqtt", request.getfixturevalue("daemon_url")] if "stirwell start" in code else []
    for line in code.splitlines():
        done = stirwell(*shlex.split(line, comments=True)[1:], *broker)
        assert done.status == 0, f"{line}\n{done.out}{done.err}"


@pytest.mark.parametrize("code", examples("python"))
def test_programs(code, lab, request, capsys):
    names = {}
    code = code.replace(DEFAULT_URL, request.getfixturevalue("daemon_url")) if DEFAULT_URL in code else code
    if "def test_" in code:
        Path("test_bench.py").write_text(code)
        assert subprocess.run([sys.executable, "-m", "pytest", "-q", "test_bench.py"]).returncode == 0
    else:
        exec(code, names)
        assert "target_met" in capsys.readouterr().out or names["s21"].shape[1] == 1001


@pytest.mark.parametrize("code", examples("toml"))
def test_configurations(code, registry):
    assert parse_config(code, Path(), registry).chamber == "rc1"


def keys(*models):
    return [field.alias or name for model in models for name, field in model.model_fields.items() if name != "axes"]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("commands.md", [command.name for command in app.registered_commands]),
        ("configuration.md", keys(ScpiSettings, GpioSettings, GpioAxis)),
        ("files.md", keys(Result, BandFigures)),
        ("mqtt.md", [*keys(Command, Progress), *stirwell_protocol.__all__]),
        ("python.md", [*api.__all__, *data.__all__]),
    ],
)
def test_the_manual_names_everything(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
