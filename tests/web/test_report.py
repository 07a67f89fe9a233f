"""What a report claims."""

import asyncio
import hashlib
import re
from pathlib import Path

import numpy as np
import pytest

from stirwell.api import Figure, Method
from stirwell.recorded.files import open_source
from stirwell.recorded.report_data import gather_report_data
from stirwell.store.writer import RunWriter
from stirwell.web.report import report
from stirwell_protocol import Request
from tests.rigs import LiveRun, gaussian_sweeps, plugin, registry_with, stirwell

FREQUENCY_HZ = np.linspace(2e9, 3e9, 400)


def text_of(path, registry, **request):
    found = gather_report_data(open_source(Path(path), registry), Request(**{"methods": ["iec"], **request}), registry)
    return report(found, registry).partition("<main>")[2].partition("</main>")[0]


@pytest.fixture
def s21():
    np.savez("data.npz", frequency_hz=FREQUENCY_HZ, s21=(s21 := gaussian_sweeps(40, 400)))
    return s21


@pytest.mark.parametrize(
    ("target", "headline"), [(None, "No target was set"), ("1dB", "Target met"), ("5%", "NOT met")]
)
def test_imported_data_are_judged_on_all_their_positions(s21, registry, target, headline):
    text = text_of("data.npz", registry, target=target)
    assert (headline in text, "40 positions" in text, "promises more" in text) == (True, True, False)
    assert hashlib.sha256(FREQUENCY_HZ.tobytes() + b"s21" + s21.tobytes()).hexdigest() in text


@pytest.mark.parametrize(
    ("ending", "headline"), [("aborted", "was aborted"), ("fault", "a fault"), (None, "not ended")]
)
async def test_a_run_that_did_not_end_well_is_never_shown_as_met(bench, tmp_path, registry, ending, headline):
    result = await LiveRun(bench, tmp_path, target="1.5dB").execute()
    writer = RunWriter(Path(result.run_file))
    writer.set_facts({"result": ending and result.as_map() | {"outcome": ending}})
    writer.close()
    text = await asyncio.to_thread(text_of, result.run_file, registry)
    assert re.search(f"<h2>Target NOT met: .*{headline}", text)


def test_a_plugin_whose_figures_do_not_fit_their_description_costs_only_its_plot(s21):
    figures = {"good": Figure("good curve", "", ("frequency_hz",)), "bad": Figure("bad curve", "", ("absent",))}
    method = Method("odd", "", lambda *_: {"good": FREQUENCY_HZ, "bad": ["a", 1]}, figures=figures)
    text = text_of("data.npz", registry_with(plugin(methods=[method])), methods=["odd"])
    assert ("Good curve" in text, "Bad curve" in text) == (True, False)


def test_dresdens_report_says_that_the_iec_count_promises_too_much(reference_data, registry):
    text = text_of(reference_data / "dresden-800MHz.npz", registry)
    assert re.search(r"IEC count promises more.* 90 to 113 .* 0\.44 dB.* hold 26, which is 0\.78 dB", text)


def test_a_report_replaces_no_file_unasked(s21):
    Path("report.html").write_text("mine")
    assert [stirwell("report", "data.npz", out).status for out in ("report.html", "data.npz")] == [2, 2]
    assert Path("report.html").read_text() == "mine"
