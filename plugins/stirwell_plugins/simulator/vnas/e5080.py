"""A Keysight E5080B that knows only the commands which the help lists for it: its measurements go by number."""

from functools import partial

from stirwell_plugins.simulator.pna import Pna
from stirwell_plugins.simulator.scpi_server import Handler, ScpiError
from stirwell_plugins.simulator.vnas.channel import Measure
from stirwell_plugins.simulator.vnas.numbered import TRACE_NUMBERS

_ONLY_FOR_THE_PNA = ("SENSe#:X[:VALues]?", "CALCulate#:PARameter:SELect", "CALCulate#:DATA?")


class E5080(Pna):
    identity = "Keysight Technologies,E5080B,SIMULATED,A.14.10.08"

    def __init__(self, measure: Measure) -> None:
        super().__init__(measure)
        self.traces = {"1": "s11"}
        self.traces_of_other_channels: list[str] = []

    def commands(self) -> dict[str, Handler]:
        commands = {syntax: each for syntax, each in super().commands().items() if syntax not in _ONLY_FOR_THE_PNA}
        commands["SYSTem:MEASure:CATalog?"] = self._numbers
        for trace in TRACE_NUMBERS:
            commands |= self._commands_of(trace)
        return commands

    def _commands_of(self, trace: str) -> dict[str, Handler]:
        measurement = f"CALCulate#:MEASure{trace}"
        return {
            f"{measurement}:DEFine": partial(self._define_numbered, trace),
            f"{measurement}:PARameter?": lambda _: f'"{self.parameter_of(trace).upper()}"',
            f"{measurement}:CORRection:INDicator?": lambda _: self.correction_of(trace),
            f"{measurement}:X?": lambda _: self.block(self.frequency_hz),
            f"{measurement}:DATA:SDATA?": lambda _: self.trace_block(self.parameter_of(trace)),
        }

    def _numbers(self, channel: str) -> str:
        numbers = list(self.traces)
        if not channel:
            numbers += self.traces_of_other_channels
        return '"' + ",".join(numbers) + '"'

    def _define_numbered(self, trace: str, argument: str) -> None:
        if trace in self.traces or trace in self.traces_of_other_channels:
            raise ScpiError('+125,"Measurement number already in use"')
        self.traces[trace] = self.parameter_named(argument)
