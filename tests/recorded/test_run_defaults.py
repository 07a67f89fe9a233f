"""A run file is analysed and reported as its run was, wherever it has been copied to."""

import asyncio
import shutil
import threading
from pathlib import Path

import pytest

from stirwell.api import InputError
from stirwell.recorded import analysis
from stirwell.recorded.export import write_recording
from stirwell.recorded.files import open_source
from stirwell.recorded.measurement import measurement_of
from stirwell.recorded.playback import Playback
from stirwell.recorded.report_data import gather_report_data
from stirwell.store.reader import read_run
from stirwell.store.writer import RunWriter
from stirwell.web.report import report
from stirwell_plugins.simulator.bench import open_bench
from stirwell_plugins.simulator.presets import SETUPS
from stirwell_protocol import Request
from tests.rigs import FAST, LiveRun, codes

HALVES = {"efficiency_1": 0.5, "efficiency_2": 0.5}
RUN, REFERENCE = Path("antenna.stirwell"), Path("reference.stirwell")


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A reference run, and a run with options whose stored path to the reference leads nowhere any more."""
    folder = tmp_path_factory.mktemp("measured")
    with open_bench(SETUPS["pirkl"], FAST, seed=1) as bench:
        first = asyncio.run(LiveRun(bench, folder, target="1.5dB", methods=[]).execute())
        reference = Path(first.run_file).rename(folder / REFERENCE)
        options = {"quality-factor": HALVES, "efficiency": {"reference": str(reference), "reference_efficiency": 0.9}}
        request = {"target": "1.5dB", "volume": 45, "methods": list(options), "options": options}
        result = asyncio.run(LiveRun(bench, folder, **request).execute())
    moved = tmp_path_factory.mktemp("moved")
    Path(result.run_file).rename(moved / RUN)
    reference.rename(moved / REFERENCE)
    return moved, result.methods


@pytest.fixture
def figures(measured, tmp_path):
    """Those of the run's result. Both files are in the current folder."""
    shutil.copytree(measured[0], tmp_path, dirs_exist_ok=True)
    return measured[1]


def store(path, **facts):
    writer = RunWriter(path)
    writer.set_facts(facts)
    writer.close()


def result_of(action, registry, **request):
    found = action(open_source(RUN, registry), Request(**request), registry)
    return getattr(found, "result", found)


@pytest.mark.parametrize("action", [analysis.analyze, analysis.replay])
def test_the_runs_methods_and_options_are_used_and_its_reference_is_found_beside_it(figures, registry, action):
    result = result_of(action, registry)
    assert result.methods == figures
    assert not [code for code in codes(result) if code.startswith("comparison")]


@pytest.mark.parametrize("action", [analysis.analyze, gather_report_data])
def test_the_commands_options_replace_the_runs_key_by_key(figures, registry, action):
    result = result_of(action, registry, methods=["quality-factor"], options={"quality-factor": {"efficiency_1": 1}})
    assert list(result.methods) == ["quality-factor"]
    assert result.methods["quality-factor"]["q"] == pytest.approx([q / 2 for q in figures["quality-factor"]["q"]])


def test_a_report_keeps_the_figures_that_cannot_be_computed_again(figures, registry):
    REFERENCE.unlink()
    run = read_run(RUN)
    about = {"label": "lowest usable frequency", "unit": "Hz", "over": [], "role": "headline"}
    figures = figures | {"characterise": {"lowest_hz": 2e8, "about": {"lowest_hz": about}}, "gone": {"crest": 3.5}}
    request = run.header.request | {"procedure": "characterise", "methods": ["gone", "efficiency", "quality-factor"]}
    request["options"] |= {"gone": {"a": 1}, "characterise": {"b": 2}, "iec": {"of_a_later_version": 3}}
    store(RUN, request=request, result=run.result | {"methods": figures})

    data = gather_report_data(open_source(RUN, registry), Request(), registry)
    assert {name: data.result.methods[name] for name in figures} == figures
    assert not {"efficiency", "gone"} & data.result.skipped.keys()
    text = report(data, registry)
    assert all(words in text for words in ("total efficiency", "lowest usable frequency", "200 MHz", "crest"))

    analysed = result_of(analysis.analyze, registry)
    assert list(analysed.methods) == ["quality-factor"]
    assert "reference.stirwell" in analysed.skipped["efficiency"]
    assert codes(analysed).count("not_applicable") == 2


def test_a_report_says_so_when_stored_figures_ignore_the_command(figures, registry):
    REFERENCE.unlink()
    changed = {"efficiency": {"reference_efficiency": 0.5}}
    result = result_of(gather_report_data, registry, methods=["efficiency"], options=changed)
    assert result.methods == {"efficiency": figures["efficiency"]}
    assert "stored_figures" in codes(result)


def test_a_missing_file_that_the_command_names_is_still_refused(figures, registry):
    with pytest.raises(InputError, match="there is no file absent"):
        result_of(analysis.analyze, registry, options={"efficiency": {"reference": "absent"}})


def test_a_run_is_not_taken_for_its_own_reference(figures, registry):
    RUN.replace(REFERENCE)
    assert "efficiency" in analysis.analyze(open_source(REFERENCE, registry), Request(), registry).skipped


@pytest.mark.parametrize(
    ("path", "facts", "code", "words"),
    [
        (REFERENCE, {"corrected": False}, "comparison_uncorrected", "reference.stirwell was measured with"),
        (RUN, {"corrected": False}, "comparison_uncorrected", "antenna.stirwell was measured with"),
        (REFERENCE, {"instrument": "Another,VNA"}, "comparison_settings_differ", "Another,VNA"),
        (REFERENCE, {"vna_settings": {"power_dbm": -33}}, "comparison_settings_differ", "power_dbm"),
    ],
)
@pytest.mark.parametrize("action", [analysis.analyze, gather_report_data])
def test_runs_that_are_not_comparable_are_warned_of(figures, registry, action, path, facts, code, words):
    store(path, **facts)
    result = result_of(action, registry, methods=["efficiency"])
    (warning,) = (warning for warning in result.warnings if warning.code.startswith("comparison"))
    assert warning.code == code
    assert words in warning.message


async def test_a_live_run_hears_once_and_in_its_own_thread_of_an_exported_uncorrected_reference(figures, registry):
    store(REFERENCE, corrected=False)
    write_recording(open_source(REFERENCE, registry).recording, Path("exported.npz"), registry, False)
    source = open_source(RUN, registry)
    playback = Playback(source, Request())
    playback.play_all()
    heard = []

    def warn(notice):
        heard.append((notice.code, threading.current_thread()))

    measurement = measurement_of(source, source.recording, playback.assessment, Request(), registry, warn)
    for _ in range(2):
        await asyncio.to_thread(measurement.open, Path("exported.npz"))
    assert heard == [("comparison_uncorrected", threading.current_thread())]
