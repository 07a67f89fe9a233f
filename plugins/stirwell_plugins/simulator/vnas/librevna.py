"""LibreVNA-GUI's server: only text, a status register for an error queue, and a sweep after every new setting."""

from stirwell.api import S_PARAMETERS, Complexes
from stirwell_plugins.simulator.scpi_server import Handler
from stirwell_plugins.simulator.vnas.channel import Channel, Measure
from stirwell_plugins.simulator.vnas.settings import (
    Choice,
    Number,
)

_COMMAND_ERROR = 32
_NUMBERS = {
    "start": Number("VNA:FREQuency:START", 1e6, 100e3, 6e9),
    "stop": Number("VNA:FREQuency:STOP", 6e9, 100e3, 6e9),
    "points": Number("VNA:ACQuisition:POINTS", 501, 2, 65_535),
    "if_bandwidth": Number("VNA:ACQuisition:IFBW", 50e3, 6, 50e3),
    "power": Number("VNA:STIMulus:LVL", -10, -40, 0),
    "averages": Number("VNA:ACQuisition:AVG", 1, 1, 99),
}
_CHOICES = {
    "mode": Choice("DEVice:MODE", ("VNA", "SA", "GEN")),
    "swept": Choice("VNA:SWEEP", ("FREQUENCY", "POWER")),
    "type": Choice("VNA:SWEEPTYPE", ("LIN", "LOG")),
    "single": Choice("VNA:ACQuisition:SINGLE", ("FALSE", "TRUE")),
}


class LibreVna(Channel):
    identity = "LibreVNA,LibreVNA-GUI,SIMULATED,1.6.2"
    NUMBERS = _NUMBERS
    CHOICES = _CHOICES
    RF_SYNTAX = None
    NO_ERROR = None

    def __init__(self, measure: Measure) -> None:
        super().__init__(measure, {name.upper(): name for name in sorted(S_PARAMETERS)})
        self.running = True
        self.paused: dict[str, Complexes] = {}
        """What each paused trace holds."""
        self.calibration = "SOLT_12"
        """The kind of the calibration, and its ports."""
        self.deembedding_steps = 0
        self.deembedded: set[str] = set()
        """The traces to which the de-embedding is applied. A new trace starts without it."""
        self.lags = False
        """As in version 1.4, FINished? goes on saying TRUE after a trigger."""

    @property
    def free_running(self) -> bool:
        return self.running and self.choices["single"] == "FALSE"

    def commands(self) -> dict[str, Handler]:
        return {
            "*ESR?": self._error_status,
            "VNA:ACQuisition:RUN": self._run,
            "VNA:ACQuisition:RUN?": lambda _: str(self.running).upper(),
            "VNA:ACQuisition:STOP": self._stop,
            "VNA:ACQuisition:FINished?": lambda _: str(self.lags or self.averaged == self.averages).upper(),
            "VNA:CALibration:ACTIVE?": lambda _: self.calibration if self.corrected else "None",
            "VNA:DEEMBedding:NUMber?": lambda _: str(self.deembedding_steps),
            "VNA:TRACe:DEEMBedding:ACTive?": lambda name: str(name in self.deembedded).upper(),
            "VNA:TRACe:LIST?": lambda _: ",".join(self.traces),
            "VNA:TRACe:NEW": lambda name: self.traces.update({name: "s11"}),
            "VNA:TRACe:PARAMeter": self._define,
            "VNA:TRACe:PARAMeter?": lambda name: self.parameter_of(name).upper(),
            "VNA:TRACe:RESUME": self._resume,
            "VNA:TRACe:DATA?": self._read,
        }

    def set_number(self, name: str, argument: str) -> None:
        super().set_number(name, argument)
        self.abort()
        self._run()

    def get_number(self, name: str, _: str) -> str:
        return f"{self.numbers[name]:.12g}"

    def set_choice(self, name: str, argument: str) -> None:
        super().set_choice(name, argument)
        if name == "single" and self.choices[name] == "TRUE" and not self.running:
            self._run()

    def _run(self, _: str = "") -> None:
        """Start sweeping. After a single sweep it stays running until the next point arrives, which here is never."""
        self.running = True
        self.restart_average()
        if not self.free_running:
            self.start_sweeps(self.averages)

    def _stop(self, _: str) -> None:
        self.running = False
        self.abort()

    def _define(self, argument: str) -> None:
        name, parameter = argument.split()
        self.parameter_of(name)
        self.traces[name] = self.parameter_named(parameter)

    def _resume(self, name: str) -> None:
        self.parameter_of(name)
        self.paused.pop(name, None)

    def _read(self, name: str) -> str:
        if (trace := self.paused.get(name, self.data.get(self.parameter_of(name)))) is None:
            return "EMPTY"
        return ",".join(f"[{f:.0f},{s.real:g},{s.imag:g}]" for f, s in zip(self.frequency_hz, trace, strict=False))

    def _error_status(self, _: str) -> str:
        status = _COMMAND_ERROR if self.interpreter.errors else 0
        self.interpreter.errors.clear()
        return str(status)
