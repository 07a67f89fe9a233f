"""A Rohde & Schwarz ZNB, ZVA or ZVL."""

import re

from stirwell_plugins.simulator.scpi_server import Handler, ScpiError
from stirwell_plugins.simulator.vnas.channel import Channel, Measure
from stirwell_plugins.simulator.vnas.settings import (
    AUTOMATIC_TIME,
    OFF_ON,
    ON_OFF,
    Choice,
    Number,
    choose,
    stimulus,
)

_SWEEPS = {"sweeps": Number("SENSe#:SWEep:COUNt", 1, 1, 100_000)}
_CHOICES = {
    "continuous": Choice("INITiate#:CONTinuous", ON_OFF),
    "source": Choice("TRIGger#[:SEQuence]:SOURce", ("IMM", "EXT", "MAN")),
    "generation": Choice("SENSe#:SWEep:GENeration", ("STEP", "ANAL")),
    "automatic_time": AUTOMATIC_TIME,
    "type": Choice("SENSe#:SWEep:TYPE", ("LIN", "LOG", "POW", "CW", "POIN", "SEGM")),
    "format": Choice("FORMat[:DATA]", ("ASC,0", "REAL,64", "REAL,32")),
    "byte_order": Choice("FORMat:BORDer", ("NORM", "SWAP")),
    "averaging": Choice("SENSe#:AVERage[:STATe]", OFF_ON),
}


class Znb(Channel):
    identity = "Rohde-Schwarz,ZNB8-4Port,SIMULATED,2.90.1.125"
    NUMBERS = stimulus(9e3, 8.5e9, 100_001) | _SWEEPS
    CHOICES = _CHOICES
    CHANNEL_HOLD = _CHOICES["continuous"]
    RF_SYNTAX = "OUTPut[1][:STATe]"
    NO_ERROR = '0,"No error"'
    UNMEASURED = 9.91e37 + 9.91e37j

    def __init__(self, measure: Measure) -> None:
        super().__init__(measure, {"Trc1": "s21"})
        self.selected = "Trc1"
        self.ports = 4
        self.correction_label = "Cal"

    @property
    def free_running(self) -> bool:
        return self.choices["continuous"] == "1" and self.choices["source"] == "IMM"

    def commands(self) -> dict[str, Handler]:
        return {
            "ABORt": self.abort,
            "INITiate#[:IMMediate]": self._initiate,
            "INSTrument:PORT:COUNt?": lambda _: str(self.ports),
            "CONFigure:CHANnel:CATalog?": lambda _: "'" + ",".join(f"{n},Ch{n}" for n in self.channel_numbers) + "'",
            **self.sweep_time_commands(),
            "SENSe#:CORRection:SSTate?": self._correction_state,
            "SENSe#:AVERage:CLEar": self.restart_average,
            "SENSe#:CORRection[:STATe]?": lambda _: f"{self.corrected:d}",
            "CALCulate#:PARameter:SDEFine": self._define,
            "CALCulate#:PARameter:CATalog?": self._catalogue,
            "CALCulate#:PARameter:SELect": lambda argument: self.select(*_quoted(argument, 1)),
            "CALCulate#:DATA:STIMulus?": lambda _: self.block(self.frequency_hz),
            "CALCulate#:DATA?": self._read,
        }

    def get_number(self, name: str, _: str) -> str:
        if name in ("start", "stop") and self.choices["type"] in ("CW", "POIN", "POW"):
            raise ScpiError('-221,"Settings conflict"')
        return f"{self.numbers[name]:.12g}"

    def _correction_state(self, _: str) -> str:
        return f"'{self.correction_label}'" if self.is_corrected(self.selected) else "'Cal Off'"

    def _initiate(self, _: str) -> None:
        if self.choices["continuous"] == "1" or self.sweeping:
            raise ScpiError('-213,"Init ignored"')
        if self.choices["source"] == "IMM":
            self.start_sweeps(self.numbers["sweeps"])

    def _define(self, argument: str) -> None:
        name, parameter = _quoted(argument, 2)
        self.traces[name] = self.parameter_named(parameter)
        self.selected = name

    def _catalogue(self, _: str) -> str:
        return "'" + ",".join(f"{name},{parameter.upper()}" for name, parameter in self.traces.items()) + "'"

    def _read(self, argument: str) -> str | bytes:
        choose(argument, ("SDAT",))
        return self.trace_block(self.parameter_of(self.selected))


class Zva(Znb):
    identity = "Rohde&Schwarz,ZVA50-4Port,SIMULATED,3.60"
    NUMBERS = stimulus(10e6, 50e9, 60_001) | _SWEEPS
    CHOICES = _CHOICES | {"scope": Choice("INITiate#[:IMMediate]:SCOPe", ("ALL", "SING"))}


class Zvl(Znb):
    """It may also be a spectrum analyser. It knows only the spellings that the sources show, and no 64-bit blocks."""

    identity = "Rohde&Schwarz,ZVL-6,SIMULATED,3.32"
    NUMBERS = (
        stimulus(9e3, 6e9, 4001) | _SWEEPS | {"if_bandwidth": Number("SENSe#:BANDwidth:RESolution", 10e3, 10, 5e5)}
    )
    CHOICES = _CHOICES | {
        "mode": Choice("INSTrument[:SELect]", ("NWA", "SAN")),
        "source": Choice("TRIGger#:SEQuence:SOURce", ("IMM", "EXT")),
        "format": Choice("FORMat[:DATA]", ("ASC", "REAL,32")),
    }


def _quoted(argument: str, count: int) -> list[str]:
    if not re.fullmatch(r"\s*,\s*".join(["'[^']*'"] * count), argument):
        raise ScpiError('-151,"Invalid string data"')
    return argument.split("'")[1::2]
