"""A parameter is called corrected only if the instrument corrects it."""

import pytest

from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.vnas.bus_triggered import CopperMountain, Ena
from stirwell_plugins.simulator.vnas.e5080 import E5080
from stirwell_plugins.simulator.vnas.librevna import LibreVna
from stirwell_plugins.simulator.vnas.rohde_schwarz import Znb, Zvl


def codes(vna):
    return [warning.code for warning in vna.warnings]


@pytest.mark.parametrize("family", [Pna, E5080, Ena, CopperMountain, Znb, Zvl])
async def test_each_parameter_is_asked_apart(rig_of, family):
    rig = rig_of(family)
    rig.vna.uncorrected = {"s21"}
    async with rig.open(parameters=["s11", "s21", "s22"]) as vna:
        assert (vna.corrections, vna.corrected) == ({"s11": True, "s21": False, "s22": True}, False)


@pytest.mark.parametrize(
    ("family", "label", "corrected"),
    [
        (Pna, "INT", True),
        (Pna, "DELT", True),
        (Pna, "INV", False),
        (Znb, "Cai", True),
        (Znb, "Cal int", True),
        (Znb, "Cal Off!", False),
        (Znb, "", False),
        (Znb, "Ca?", None),
    ],
)
async def test_the_instruments_labels_are_understood(rig_of, family, label, corrected):
    rig = rig_of(family)
    rig.vna.correction_label = label
    async with rig.open() as vna:
        assert vna.corrected is corrected
        assert codes(vna) == (["correction_unknown"] if corrected is None else [])


@pytest.mark.parametrize(
    ("calibration", "corrected"),
    [
        ("OSL_1", {"s11"}),
        ("OSL_2", {"s22"}),
        ("SOLT_12", {"s11", "s21", "s22"}),
        ("SOLT_34", set()),
        ("ThroughNormalization_12", {"s21"}),
    ],
)
async def test_a_librevna_corrects_only_between_its_calibrated_ports(rig_of, calibration, corrected):
    rig = rig_of(LibreVna)
    rig.vna.calibration = calibration
    async with rig.open(parameters=["s11", "s21", "s22"]) as vna:
        assert vna.corrections == {name: name in corrected for name in ("s11", "s21", "s22")}


@pytest.mark.parametrize("family", [LibreVna, Ena, CopperMountain])
@pytest.mark.parametrize("band", [{"start": 2.2e9, "stop": 3e9}, {"start": 1e9, "stop": 1.5e9}], ids=["below", "above"])
async def test_a_widened_sweep_has_an_unknown_correction_at_every_opening(rig_of, family, band):
    rig = rig_of(family)
    rig.vna.numbers |= band
    for _ in range(2):
        async with rig.open() as vna:
            await vna.reopen()
            assert (vna.corrected, codes(vna)) == (None, ["correction_unknown"])
    assert rig.vna.free_running


async def test_a_sweep_without_a_calibration_may_be_widened_and_stays_so(rig_of):
    rig = rig_of(LibreVna)
    rig.vna.numbers["stop"] = 2.5e9
    rig.vna.corrected = False
    async with rig.open() as vna:
        assert (vna.corrected, codes(vna)) == (False, [])
    assert rig.vna.numbers["stop"] == 3e9


async def test_a_librevnas_deembedding_is_warned_of_and_recorded_for_each_trace(rig_of):
    rig = rig_of(LibreVna)
    rig.vna.deembedding_steps = 1
    async with rig.open() as vna:
        assert ("de-embedding" in vna.warnings[0].message, vna.fingerprint["deembedded_s21"]) == (True, 0)
        rig.vna.deembedded.add("stirwell_S21")
        await vna.read_back()
        assert vna.fingerprint["deembedded_s21"] == 1


@pytest.mark.parametrize("family", [Pna, Ena])
async def test_a_keysights_fixture_simulator_is_recorded(rig_of, family):
    rig = rig_of(family)
    rig.vna.choices["fixture"] = "1"
    async with rig.open() as vna:
        assert vna.fingerprint["fixture_simulated"] == 1
