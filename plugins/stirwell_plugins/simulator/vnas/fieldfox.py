"""A Keysight FieldFox. It has several modes, no RF switch, and no channel number in any command."""

from dataclasses import replace

from stirwell_plugins.simulator.scpi_server import Handler, ScpiError
from stirwell_plugins.simulator.vnas.channel import Channel, Measure
from stirwell_plugins.simulator.vnas.numbered import count_commands, selected_data, trace_commands
from stirwell_plugins.simulator.vnas.settings import ON_OFF, Choice, stimulus

_MOST_TRACES = 4
_BANDWIDTHS_HZ = (10, 30, 100, 300, 1e3, 3e3, 10e3, 30e3, 100e3)
_NUMBERS = {
    name: replace(number, syntax=number.syntax.replace("#", ""))
    for name, number in stimulus(30e3, 26.5e9, 10_001).items()
}
_CHOICES = {
    "continuous": Choice("INITiate:CONTinuous", ON_OFF),
    "source": Choice("TRIGger:SOURce", ("INT", "EXT")),
    "power_mode": Choice("SOURce:POWer:ALC", ("HIGH", "LOW", "MAN")),
    "format": Choice("FORMat[:DATA]", ("ASC,0", "REAL,64", "REAL,32")),
    "byte_order": Choice("FORMat:BORDer", ("NORM", "SWAP")),
    "averaging_mode": Choice("SENSe:AVERage:MODE", ("SWE", "POIN")),
}


class FieldFox(Channel):
    identity = "Keysight Technologies,N9918A,SIMULATED,A.12.46"
    NUMBERS = _NUMBERS
    CHOICES = _CHOICES
    RF_SYNTAX = None

    def __init__(self, measure: Measure) -> None:
        super().__init__(measure, {"1": "s11"})
        self.selected = "1"
        self.mode = "NA"

    @property
    def free_running(self) -> bool:
        return self.choices["continuous"] == "1" and self.choices["source"] == "INT"

    def commands(self) -> dict[str, Handler]:
        commands: dict[str, Handler] = {
            "ABORt": self.abort,
            "INSTrument[:SELect]?": lambda _: f'"{self.mode}"',
            "INITiate[:IMMediate]": self._initiate,
            **self.sweep_time_commands(),
            "SENSe#:SWEep:TIME?": lambda _: f"{self.chosen_sweep_time_s:g}",  # only the minimum that was asked for
            "SENSe:FREQuency:DATA?": lambda _: self.block(self.frequency_hz),
            "SENSe:CORRection[:STATe]?": lambda _: f"{self.corrected:d}",
            "SENSe:AVERage:CLEar": self.restart_average,
            **trace_commands(self),
            **count_commands(self, _MOST_TRACES),
            **selected_data(self),
        }
        return {syntax.replace("#", ""): handler for syntax, handler in commands.items()}

    def set_number(self, name: str, argument: str) -> None:
        if name == "if_bandwidth":
            wanted_hz = float(argument)
            argument = str(min(_BANDWIDTHS_HZ, key=lambda offered_hz: abs(offered_hz - wanted_hz)))
        super().set_number(name, argument)

    def _initiate(self, _: str) -> None:
        if self.choices["continuous"] == "1" or self.sweeping:
            raise ScpiError('-213,"Init ignored"')
        if self.choices["source"] == "INT":
            self.start_sweeps()
