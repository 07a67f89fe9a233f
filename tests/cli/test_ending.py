"""A job's result reads the same, whichever command has waited for it."""

import pytest

from stirwell.cli.ending import show_result, status_of
from stirwell_protocol import Result


def result_of(procedure, figures):
    nothing = {"parameter": "s21", "measurand": "total", "target": None, "positions": 0, "points": 0, "bands": []}
    return Result(**nothing, procedure=procedure, methods={procedure: figures})


@pytest.mark.parametrize(("ok", "status"), [(True, 0), (False, 1)])
def test_a_failed_check_is_a_failure(ok, status):
    assert status_of(result_of("check", {"ok": ok}), interrupted=False) == status


def test_a_characterisation_is_shown_as_its_table(capsys):
    unknown = ("frequency_step_hz", "decay_time_s", "decay_time_fitted", "k_factor", "placement_spread", "reached_db")
    band = dict.fromkeys((*unknown, "best_uncertainty_db")) | {"start_hz": 2e9, "stop_hz": 3e9, "one_turn_db": {}}
    band["coherence_angle_deg"] = {"vertical": 7.5}
    show_result(result_of("characterise", {"bands": [band], "step_deg": 1}), with_methods=False)
    assert "coherence angle, vertical 7.5°" in " ".join(capsys.readouterr().out.split())
