"""What all simulated analysers share: one channel that sweeps, averages, and keeps its old data until a sweep ends."""

import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from stirwell.api import Complexes, Floats
from stirwell_plugins.simulator.scpi_server import Handler, Interpreter, ScpiError
from stirwell_plugins.simulator.vnas.settings import OFF_ON, Choice, Number, as_text, choose

Measure = Callable[[Floats, Sequence[str], float], Mapping[str, Complexes]]
"""Takes the frequencies, the parameters and when the sweep began, and gives the traces."""

_NOISE = 1e-7
_DWELL_IN_FILTER_TIMES = 1.2


@dataclass
class OtherChannel:
    """A further channel. It measures nothing, but takes its time in each cycle unless it is held."""

    sweep_time_s: float
    state: str
    """The value of the family's setting that holds a channel."""


class Channel:
    """An analyser with the one channel that measures. Each family adds its tables of settings and its commands."""

    identity: str
    NUMBERS: ClassVar[Mapping[str, Number]]
    CHOICES: ClassVar[Mapping[str, Choice]]
    RF_SYNTAX: ClassVar[str | None] = "OUTPut[:STATe]"
    NO_ERROR: ClassVar[str | None] = '+0,"No error"'
    UNMEASURED: ClassVar[complex] = 0
    CHANNEL_HOLD: ClassVar[Choice | None] = None
    """The setting by which a channel sweeps (its first choice) or is held. None if there is only one channel."""

    def __init__(self, measure: Measure, traces: dict[str, str]) -> None:
        self.numbers = {name: number.default for name, number in self.NUMBERS.items()}
        self.choices = {name: choice.choices[0] for name, choice in self.CHOICES.items()}
        self.traces = traces
        """Each trace's parameter, by its name or number."""
        self.selected: str | None = None
        self.rf_on = True
        self.corrected = True
        self.uncorrected: set[str] = set()
        """The parameters that the calibration does not cover."""
        self.interpolates = True
        """If not, setting the start, the stop or the points switches the correction off."""
        self.ports = 2
        self.driven_ports = 1
        """A sweep takes this many times as long as the instrument says."""
        self.segments_hz = (3e9, 3.5e9)
        """The ends of the segment table, which a segmented sweep follows instead of the start and the stop."""
        self.chosen_sweep_time_s = 0.0
        self.others: dict[int, OtherChannel] = {}
        self.data: dict[str, Complexes] = {}
        self.averaged = 0
        self._measure = measure
        self._noise = np.random.default_rng(0)
        self._aborted = threading.Event()
        self._ended = threading.Event()
        self._ended.set()
        self._awaits_end = False
        self._lock = threading.RLock()
        self.interpreter = Interpreter(self._shared_commands() | self.commands(), self.NO_ERROR)

    def commands(self) -> dict[str, Handler]:
        """The commands that belong to the family."""
        raise NotImplementedError

    @property
    def free_running(self) -> bool:
        raise NotImplementedError

    @property
    def sweeping(self) -> bool:
        return not self._ended.is_set()

    @property
    def frequency_hz(self) -> Floats:
        kind = self.choices.get("type", "LIN")
        points = int(self.numbers["points"])
        if "SEGM" in kind:
            return np.linspace(*self.segments_hz, points)
        spaced = np.geomspace if kind == "LOG" else np.linspace
        return spaced(self.numbers["start"], self.numbers["stop"], points)

    @property
    def shortest_sweep_time_s(self) -> float:
        return _DWELL_IN_FILTER_TIMES * self.numbers["points"] / self.numbers["if_bandwidth"]

    @property
    def sweep_time_s(self) -> float:
        if self.choices.get("automatic_time") == "1":
            return self.shortest_sweep_time_s
        return max(self.shortest_sweep_time_s, self.chosen_sweep_time_s)

    @property
    def ramps(self) -> bool:
        """Whether the source's frequency moves while a point is measured."""
        return self.choices.get("generation") in ("ANAL", "FAN")

    @property
    def channel_numbers(self) -> list[int]:
        return sorted([self.interpreter.channel, *self.others])

    def add_channel(self, number: int, sweep_time_s: float) -> None:
        """Set up a further channel, which sweeps continuously."""
        hold = self.CHANNEL_HOLD
        assert hold is not None
        other = self.others[number] = OtherChannel(sweep_time_s, hold.choices[0])
        self.interpreter.other_channels[number] = {
            hold.syntax: lambda state: setattr(other, "state", choose(state, hold.choices)),
            f"{hold.syntax}?": lambda _: other.state,
            "SENSe#:SWEep:TIME?": lambda _: f"{other.sweep_time_s:g}",
        }

    def is_corrected(self, trace: str | None) -> bool:
        return self.corrected and self.parameter_of(trace) not in self.uncorrected

    def parameter_named(self, argument: str) -> str:
        """The parameter that an argument such as 'S21' names, if the analyser has those ports."""
        name = argument.strip(" '\"").lower()
        if not re.fullmatch(f"s[1-{self.ports}]{{2}}", name):
            raise ValueError(argument)
        return name

    def sweep_time_commands(self) -> dict[str, Handler]:
        """The commands of a family whose sweep time can be read and set."""
        return {
            "SENSe#:SWEep:TIME": self._choose_sweep_time,
            "SENSe#:SWEep:TIME?": lambda _: f"{self.sweep_time_s:+.11E}",
        }

    @property
    def averages(self) -> int:
        """How many sweeps make up an average."""
        by_sweep = self.choices.get("averaging", "1") == "1" and self.choices.get("averaging_mode") != "POIN"
        return int(self.numbers["averages"]) if by_sweep else 1

    def start_sweeps(self, count: float = 1) -> None:
        """Start sweeping, unless a sweep is running already."""
        with self._lock:
            if not self.sweeping:
                self._aborted = threading.Event()
                self._ended = threading.Event()
                arguments = (int(count), time.monotonic(), self._aborted)
                threading.Thread(target=self._sweep, args=arguments, name="simulated sweep", daemon=True).start()

    def abort(self, _: str = "") -> None:
        with self._lock:
            self._aborted.set()
            self.end_sweeps()

    def end_sweeps(self) -> None:
        self._ended.set()

    def restart_average(self, _: str = "") -> None:
        self.averaged = 0

    def set_number(self, name: str, argument: str) -> None:
        """Take a number. One that is out of range is clamped, and no error tells of it."""
        self.numbers[name] = min(max(float(argument), self.NUMBERS[name].low), self.NUMBERS[name].high)
        if name in ("start", "stop", "points"):
            if not self.interpolates:
                self.corrected = False
            self.data = {}
            self.averaged = 0

    def get_number(self, name: str, _: str) -> str:
        return f"{self.numbers[name]:+.0f}" if name in ("points", "averages") else f"{self.numbers[name]:+.11E}"

    def set_choice(self, name: str, argument: str) -> None:
        self.choices[name] = choose(argument, self.CHOICES[name].choices)

    def select(self, trace: str, _: str = "") -> None:
        self.parameter_of(trace)
        self.selected = trace

    def parameter_of(self, trace: str | None) -> str:
        if trace is None or trace not in self.traces:
            raise ScpiError('+103,"Requested measurement not found"')
        return self.traces[trace]

    def trace_block(self, parameter: str) -> str | bytes:
        unmeasured = np.full(len(self.frequency_hz), self.UNMEASURED, np.complex128)
        return self.block(np.ascontiguousarray(self.data.get(parameter, unmeasured)).view(np.float64))

    def block(self, numbers: Floats) -> str | bytes:
        if self.choices["format"].startswith("ASC"):
            return as_text(numbers)
        order = "<" if self.choices["byte_order"] == "SWAP" else ">"
        return self.framed(numbers.astype(order + ("f4" if "32" in self.choices["format"] else "f8")).tobytes())

    def framed(self, payload: bytes) -> bytes:
        return f"#{len(str(len(payload)))}{len(payload)}".encode() + payload

    def _choose_sweep_time(self, argument: str) -> None:
        self.chosen_sweep_time_s = float(argument)
        if "automatic_time" in self.choices:
            self.choices["automatic_time"] = "0"

    def _other_channels_s(self) -> float:
        if self.CHANNEL_HOLD is None:
            return 0.0
        return sum(other.sweep_time_s for other in self.others.values() if other.state == self.CHANNEL_HOLD.choices[0])

    def _sweep(self, count: int, began_s: float, aborted: threading.Event) -> None:
        for _ in range(count):
            if aborted.wait(self.driven_ports * self.sweep_time_s + self._other_channels_s()):
                return
            traces = self._receive(began_s)
            with self._lock:
                if aborted.is_set():
                    return
                self._average(traces)
            began_s = time.monotonic()
        with self._lock:
            if not aborted.is_set():
                self.end_sweeps()

    def _receive(self, began_s: float) -> Mapping[str, Complexes]:
        frequency_hz = self.frequency_hz
        parameters = sorted(set(self.traces.values()))
        if not self.rf_on:
            numbers = 2 * len(frequency_hz)
            return {name: self._noise.normal(0, _NOISE, numbers).view(np.complex128) for name in parameters}
        traces = self._measure(frequency_hz, parameters, began_s)
        if not self.ramps:
            return traces
        steps = self.shortest_sweep_time_s / self.sweep_time_s
        return {name: seen_through_ramp(trace, steps) for name, trace in traces.items()}

    def _average(self, traces: Mapping[str, Complexes]) -> None:
        """Add a sweep to the running average, which never quite forgets a sweep until it is restarted."""
        self.averaged = min(self.averaged + 1, self.averages)
        before = self.data if self.averaged > 1 else {}
        self.data = {
            name: before[name] + (trace - before[name]) / self.averaged if name in before else trace
            for name, trace in traces.items()
        }

    def _shared_commands(self) -> dict[str, Handler]:
        commands: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,
            "*RST": lambda _: setattr(self, "corrected", False),
            "*OPC?": lambda _: "1" if self._ended.wait() else None,
            "*OPC": lambda _: setattr(self, "_awaits_end", True),
            "*ESR?": self._event_status,
        }
        if self.RF_SYNTAX:
            commands[self.RF_SYNTAX] = lambda state: setattr(self, "rf_on", choose(state, OFF_ON) == "1")
            commands[f"{self.RF_SYNTAX}?"] = lambda _: f"{self.rf_on:d}"
        for name, number in self.NUMBERS.items():
            commands[number.syntax] = partial(self.set_number, name)
            commands[f"{number.syntax}?"] = partial(self.get_number, name)
        for name, choice in self.CHOICES.items():
            commands[choice.syntax] = partial(self.set_choice, name)
            commands[f"{choice.syntax}?"] = partial(self._get_choice, name)
        return commands

    def _get_choice(self, name: str, _: str) -> str:
        return self.choices[name]

    def _event_status(self, _: str) -> str:
        complete = self._awaits_end and not self.sweeping
        if complete:
            self._awaits_end = False
        return f"{complete:d}"


def seen_through_ramp(trace: Complexes, steps: float) -> Complexes:
    """What a receiver reads if its source ramps over `steps` frequency steps δf while it measures each point.

    That weights an echo of delay t by sinc(steps·δf·t). Echoes later than 1/δf are taken for early ones here, so
    a chamber that rings for that long loses less than it really would.
    """
    delay_times_step = np.arange(len(trace)) / len(trace)
    return np.fft.fft(np.fft.ifft(trace) * np.sinc(steps * delay_times_step))
