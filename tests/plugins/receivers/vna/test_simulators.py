"""The simulators are strict, and a client that we did not write gets on with the PNA."""

import numpy as np
import pytest
import skrf
from skrf.vi.vna.keysight import PNA

from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.vnas.anritsu import ShockLine
from stirwell_plugins.simulator.vnas.bus_triggered import CopperMountain, Ena, Siglent
from stirwell_plugins.simulator.vnas.librevna import LibreVna
from stirwell_plugins.simulator.vnas.rohde_schwarz import Znb
from tests.plugins.receivers.vna.rig import Rig, trace


def test_scikit_rf_reads_the_simulated_pna(pna):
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
    rig.execute("SENS1:AVER ON;SENS1:AVER:COUN 2")
    for rig.position in (10, 20):
        rig.execute("SENS1:SWE:MODE SING;*OPC?")
    assert rig.vna.data["s11"][0].real == 15
