"""The simulators are strict, and a client that we did not write gets on with the PNA."""

import numpy as np
import pytest
import skrf
from skrf.vi.vna.keysight import PNA

from stirwell_plugins.simulator.chamber import Chamber, ChamberModel, Rotor
from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.vnas.anritsu import ShockLine
from stirwell_plugins.simulator.vnas.bus_triggered import CopperMountain, Ena, Siglent
from stirwell_plugins.simulator.vnas.channel import seen_through_ramp
from stirwell_plugins.simulator.vnas.e5080 import E5080
from stirwell_plugins.simulator.vnas.fieldfox import FieldFox
from stirwell_plugins.simulator.vnas.librevna import LibreVna
from stirwell_plugins.simulator.vnas.rohde_schwarz import Znb, Zvl
from tests.plugins.receivers.vna.rig import Rig, trace


def test_scikit_rf_reads_the_simulated_pna(pna):
    pna.vna.choices["generation"] = "STEP"
    client = PNA(pna.resource)
    try:
        client._resource.timeout = 10_000
        client.ch1.frequency = skrf.Frequency(2, 3, 11, "GHz")
        client.write("CALC1:PAR:EXT 'mine',S12")
        client.active_measurement = "mine"
        network = client.ch1.get_active_trace()
        assert client.query("SYST:ERR?") == '+0,"No error"'
    finally:
        client._resource.close()
    assert np.array_equal(network.f, np.linspace(2e9, 3e9, 11))
    assert np.array_equal(network.s[:, 0, 0], trace("s12", 1, 11))


@pytest.mark.parametrize(
    ("family", "command"),
    [
        (Pna, "SENS1:FREQ:DATA?"),
        (Pna, "SENS2:SWE:POIN?"),
        (E5080, "SENS1:X?"),
        (FieldFox, "SENS1:SWE:POIN?"),
        (Zvl, "FORM REAL,64"),
        (Ena, "SENS1:SWE:MODE SING"),
        (Ena, "TRIG:SING"),
        (Ena, "CALC1:PAR2:DEF S21"),
        (Znb, "CALC1:PAR:SDEF 'a',S21"),
        (Znb, "INIT1:IMM"),
        (Znb, "SENS1:SWE:TYPE CW;SENS1:FREQ:STAR?"),
        (CopperMountain, "SENS1:SWE:TIME?"),
        (CopperMountain, "TRIG:SOUR BUS;INIT1:CONT OFF;TRIG:SING"),
        (Siglent, "CALC1:PAR:COUN 2"),
        (ShockLine, "OUTP 0"),
        (LibreVna, "SYST:ERR?"),
    ],
)
def test_a_foreign_or_untimely_command_gets_only_an_error(family, command):
    interpreter = Rig(family).vna.interpreter
    assert (interpreter.execute(command), len(interpreter.errors)) == (b"", 1)


def test_an_average_that_is_not_restarted_mixes_positions():
    rig = Rig(Pna)
    rig.execute("SENS1:SWE:GEN STEP;SENS1:AVER ON;SENS1:AVER:COUN 2")
    for rig.position in (10, 20):
        rig.execute("SENS1:SWE:MODE SING;*OPC?")
    assert rig.vna.data["s11"][0].real == 15


@pytest.mark.parametrize("step_times_decay", [0.06, 0.2])
def test_an_analog_sweep_loses_what_the_closed_form_says(step_times_decay):
    model = ChamberModel(40, 1e-6, (Rotor("stirrer", 16, 6e7),))
    chamber = Chamber(model, 4e9 + step_times_decay / model.decay_time_s * np.arange(4001), seed=1)
    stepped = [chamber.trace("s21", [angle_deg]) for angle_deg in range(0, 360, 60)]
    ramped = [seen_through_ramp(each, steps=1) for each in stepped]
    a = 2 * np.pi * step_times_decay
    expected = 2 * np.arctan(a) / a - np.log(1 + a**2) / a**2
    assert np.sum(np.abs(ramped) ** 2) / np.sum(np.abs(stepped) ** 2) == pytest.approx(expected, rel=0.02)
