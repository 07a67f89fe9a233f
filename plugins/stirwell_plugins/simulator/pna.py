"""A Keysight PNA. Like the real one, it returns its old trace until a sweep has ended."""

from stirwell_plugins.simulator.scpi_server import Handler, ScpiError
from stirwell_plugins.simulator.vnas.channel import Channel, Measure
from stirwell_plugins.simulator.vnas.settings import (
    AUTOMATIC_TIME,
    FIXTURE_SIMULATOR,
    OFF_ON,
    Choice,
    Number,
    choose,
    stimulus,
)

_STEPS_UP_TO_HZ = 1e3
_MODE = Choice("SENSe#:SWEep:MODE", ("CONT", "HOLD", "SING", "GRO"))
_NUMBERS = stimulus(10e6, 26.5e9, 100_001) | {"groups": Number("SENSe#:SWEep:GROups:COUNt", 1, 1, 2e6)}
_CHOICES = {
    "source": Choice("TRIGger[:SEQuence]:SOURce", ("IMM", "MAN", "EXT")),
    "scope": Choice("TRIGger[:SEQuence]:SCOPe", ("ALL", "CURR", "ACT")),
    "generation": Choice("SENSe#:SWEep:GENeration", ("ANAL", "STEP")),
    "automatic_time": AUTOMATIC_TIME,
    "fixture": FIXTURE_SIMULATOR,
    "type": Choice("SENSe#:SWEep:TYPE", ("LIN", "LOG", "POW", "CW", "SEGM", "PHAS")),
    "format": Choice("FORMat[:DATA]", ("ASC,0", "REAL,64", "REAL,32")),
    "byte_order": Choice("FORMat:BORDer", ("NORM", "SWAP")),
    "averaging": Choice("SENSe#:AVERage[:STATe]", OFF_ON),
    "averaging_mode": Choice("SENSe#:AVERage:MODE", ("SWE", "POIN")),
}


class Pna(Channel):
    """An N5222B after a preset, which leaves it in its analog sweep."""

    identity = "Keysight Technologies,N5222B,SIMULATED,A.13.50.09"
    NUMBERS = _NUMBERS
    CHOICES = _CHOICES
    CHANNEL_HOLD = _MODE

    def __init__(self, measure: Measure) -> None:
        super().__init__(measure, {"CH1_S11_1": "s11"})
        self.mode = "CONT"
        self.active = True
        """If not, another channel is the one chosen at the panel."""
        self.correction_label = "MAST"

    @property
    def ramps(self) -> bool:
        """At a narrow IF bandwidth it steps by itself, though it still calls its sweep analog."""
        return super().ramps and self.numbers["if_bandwidth"] > _STEPS_UP_TO_HZ

    @property
    def free_running(self) -> bool:
        return self.mode == "CONT" and self.choices["source"] == "IMM"

    def commands(self) -> dict[str, Handler]:
        return {
            "*OPC?": lambda _: "+1" if self._ended.wait() else None,
            "ABORt": self.abort,
            "SYSTem:ACTive:CHANnel?": lambda _: "+1",
            "SYSTem:CHANnels:CATalog?": lambda _: '"' + ",".join(map(str, self.channel_numbers)) + '"',
            "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda _: f"{self.ports:+d}",
            "SENSe#:SWEep:MODE": self._set_mode,
            "SENSe#:SWEep:MODE?": lambda _: self.mode,
            **self.sweep_time_commands(),
            "SENSe#:AVERage:CLEar": self.restart_average,
            "SENSe#:CORRection[:STATe]?": lambda _: f"{self.corrected:d}",
            "CALCulate#:CORRection[:STATe]:INDicator?": lambda _: self.correction_of(self.selected),
            "SENSe#:X[:VALues]?": lambda _: self.block(self.frequency_hz),
            "CALCulate#:PARameter[:DEFine]:EXTended": self._define,
            "CALCulate#:PARameter:CATalog:EXTended?": self._catalogue,
            "CALCulate#:PARameter:SELect": lambda argument: self.select(argument.split(",")[0].strip(" '\"")),
            "CALCulate#:PARameter:SELect?": lambda _: f'"{self.selected or ""}"',
            "CALCulate#:DATA?": self._read,
        }

    def correction_of(self, trace: str | None) -> str:
        return self.correction_label if self.is_corrected(trace) else "NONE"

    def end_sweeps(self) -> None:
        if self.mode != "CONT":
            self.mode = "HOLD"
        super().end_sweeps()

    def _set_mode(self, argument: str) -> None:
        self.mode = choose(argument, _MODE.choices)
        if self.choices["scope"] == "ACT" and not self.active:
            return
        if self.mode in ("SING", "GRO") and self.choices["source"] == "IMM":
            self.start_sweeps(self.numbers["groups"] if self.mode == "GRO" else 1)

    def _define(self, argument: str) -> None:
        name, parameter = (part.strip(" '\"") for part in argument.split(","))
        if name in self.traces:
            raise ScpiError('+124,"Duplicate measurement name"')
        self.traces[name] = self.parameter_named(parameter)

    def _catalogue(self, _: str) -> str:
        return '"' + ",".join(f"{name},{parameter.upper()}" for name, parameter in self.traces.items()) + '"'

    def _read(self, argument: str) -> str | bytes:
        choose(argument, ("SDATA",))
        return self.trace_block(self.parameter_of(self.selected))
