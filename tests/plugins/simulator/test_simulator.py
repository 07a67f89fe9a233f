import importlib
import math
import threading

import numpy as np
import pytest

from stirwell_plugins.simulator import gpio as stand_in
from stirwell_plugins.simulator.board import ENVIRONMENT_KEY
from stirwell_plugins.simulator.chamber import Chamber, ChamberModel, Rotor
from stirwell_plugins.simulator.pna import Pna

FREQUENCY_HZ = np.linspace(1.8e9, 2.2e9, 4001)
STIRRER = Rotor("stirrer", 16, 6e7)


def test_positions_correlate_as_in_cozzas_equation_21():
    chamber = Chamber(ChamberModel(40, 2e-6, (STIRRER,)), FREQUENCY_HZ, seed=1)
    first, second = chamber.trace("s21", [0]), chamber.trace("s21", [2])
    expected = 1 / (1 + 2e-6 * 6e7 * (1 - math.exp(-0.5 * (2 / 16) ** 2)))
    assert abs(np.corrcoef(first, second)[0, 1]) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(("diffuse_k", "step_deg"), [(0, 1), (0, 20), (0.3, 20)])
def test_the_stated_truth_is_the_scatter_of_the_mean_power(diffuse_k, step_deg):
    model = ChamberModel(40, 2e-6, (STIRRER,), diffuse_k)
    chamber, angles_deg = Chamber(model, FREQUENCY_HZ, seed=2), step_deg * np.arange(18.0)[:, None]
    power = np.mean([abs(chamber.trace("s21", angles)) ** 2 for angles in angles_deg], axis=0)
    relative = power / model.echo_power(FREQUENCY_HZ) / (1 + diffuse_k)
    assert relative.mean() == pytest.approx(1, abs=0.04)
    assert relative.std() == pytest.approx(chamber.true_uncertainty(angles_deg), rel=0.06)


def test_the_pna_returns_its_old_trace_until_the_sweep_ends():
    release = threading.Event()
    pna = Pna(lambda frequency_hz, parameters, began_s: release.wait() and {"s11": np.array([3 + 4j])})
    execute = pna.interpreter.execute
    execute("sense:sweep:points 1;:CALC:PAR:SEL 'CH1_S11_1';SENS1:SWE:MODE SINGle")
    assert execute("CALC1:DATA? SDATA") == b"+0.00000000000E+00,+0.00000000000E+00\n"
    release.set()
    assert execute("*OPC?") == b"+1\n"
    assert execute("FORM REAL,64;CALC1:DATA? SDATA") == b"#216" + np.array([3, 4], ">f8").tobytes() + b"\n"


def test_the_pna_answers_an_unknown_query_only_in_its_error_queue():
    execute = Pna(None).interpreter.execute
    assert execute("SENS1:FREQ:STA?") == b""
    assert [execute("SYST:ERR?") for _ in range(2)] == [b'-113,"Undefined header"\n', b'+0,"No error"\n']


@pytest.fixture
def gpio(bench, monkeypatch):
    monkeypatch.setenv(ENVIRONMENT_KEY, str(bench.board.path))
    return importlib.reload(stand_in)


def test_the_angles_follow_the_rising_edges_that_reach_an_enabled_driver(gpio, bench):
    gpio.setmode(gpio.BCM)
    gpio.setup([17, 27, 22], gpio.OUT, initial=0)
    for direction, enable, pulses in [(1, 0, 5), (0, 0, 2), (1, 1, 9)]:
        gpio.output([27, 22], [direction, enable])
        for level in [1, 1, 0] * pulses:
            gpio.output(17, level)
    assert bench.angles_deg == (3, 0)


@pytest.mark.parametrize(
    ("misuse", "error", "message"),
    [
        (lambda gpio: gpio.setmode(gpio.BOARD), ValueError, "A different mode"),
        (lambda gpio: gpio.setup(54, gpio.OUT), ValueError, "invalid on a Raspberry Pi"),
        (lambda gpio: gpio.setup(4, gpio.IN, initial=0), ValueError, "not valid for inputs"),
        (lambda gpio: gpio.setup(4, gpio.OUT, initial=None), TypeError, "integer"),
        (lambda gpio: gpio.output(4, 1), RuntimeError, "not been set up as an OUTPUT"),
        (lambda gpio: gpio.output(17, np.int64(1)), ValueError, "Value must be an integer"),
        (lambda gpio: gpio.output([17], [0, 1]), RuntimeError, "Number of channels"),
        (lambda gpio: gpio.input(4), RuntimeError, "You must setup"),
        (lambda gpio: (gpio.cleanup(), gpio.output(17, 0)), RuntimeError, "Please set pin numbering mode"),
    ],
)
def test_the_stand_in_refuses_what_the_library_refuses(gpio, misuse, error, message):
    gpio.setmode(gpio.BCM)
    gpio.setup(17, gpio.OUT, initial=0)
    with pytest.raises(error, match=message):
        misuse(gpio)
