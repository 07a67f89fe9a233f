import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from stirwell.api import InputError
from stirwell.cli.app import app
from stirwell.cli.data import open_data
from stirwell.cli.progress import showing
from stirwell_protocol import Request
from tests.plugins.formats.samples import FREQUENCY_HZ, S21, db, save, save_data, sweep, two_port
from tests.rigs import stirwell


def test_a_folder_with_options_and_a_stray_from_the_command_line():
    for position in range(6):
        save(f"run/pos{position}.s2p", two_port(position))
    save("run/notes.txt", "door open")
    done = stirwell("export", "run", "out/", "-o", "folder.step=7,13", "--json")
    assert (done.json["positions"], done.json["warnings"][0]["code"]) == (6, "files_skipped")
    assert "notes.txt" in done.err
    assert "angles_deg: [35.0, 65.0]" in Path("out/position_0006.s2p").read_text()


def test_inspect_shows_the_files_their_values_the_choices_and_what_is_left_out():
    files = {f"loc{n // 2}/{10 * (n % 2)}deg.csv": sweep(n) for n in range(4)}
    save_data("run", files | {"notes\x1b.txt": ""})
    done = CliRunner().invoke(app, ["inspect", "run", "-o", "folder.placements=true"])
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[0] == "4 positions in 2 placements, with 30 points from 2 GHz to 2.29 GHz"
    assert f"4 loc1/10deg.csv 2 10° {db(S21[3, 0]):.2f} dB at {np.angle(S21[3, 0], deg=True):.1f}°" in lines
    assert "-o csv.form The values are dB and phase in degrees." in lines
    assert "-o csv.unit The frequencies are in Hz." in lines
    assert "file notes?.txt" in lines


def test_inspect_gives_one_json_document_even_for_values_that_are_no_numbers():
    np.savez("a.npz", frequency_hz=FREQUENCY_HZ, power=[[np.nan, 0, *range(1, 29)], range(100, 130)], noise=[1])
    document = stirwell("inspect", "a.npz", "--json").json
    assert [value["db"] for value in document["parameters"][0]["first_values"]] == [None, None, 0]
    assert document["positions"][1]["first_value"] == {"linear": 100, "db": 20, "phase_deg": None}
    assert (document["left_out"], document["warnings"][0]["code"]) == (["array noise"], "arrays_skipped")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"methods": ["entropie"]}, 'Did you mean "entropy"'),
        ({"options": {"csv": {"unti": "GHz"}}}, 'Did you mean "unit"'),
        ({"target": "soon"}, "soon"),
    ],
)
def test_the_request_is_checked_before_the_data_are_opened(registry, asked, message):
    with pytest.raises(InputError, match=message):
        open_data(Path("absent.npz"), Request(**asked), registry)


@pytest.mark.parametrize(
    ("terminal", "expected"),
    [(False, "job: 25%\njob: 75%\n"), (True, "\rjob: 25%\x1b[K\rjob: 50%\x1b[K\rjob: 75%\x1b[K\r\x1b[K")],
)
def test_only_a_long_task_shows_progress(capsys, monkeypatch, terminal, expected):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    times_s = [0.0]
    with showing("job", lambda: times_s[-1]) as progress:
        for done, time_s in enumerate([0.1, 1, 2, 7]):
            times_s.append(time_s)
            progress(done, 4)
    assert tuple(capsys.readouterr()) == ("", expected)
