"""The Keysight ENA, and the two families that took over its trigger model: Copper Mountain and Siglent."""

from functools import partial

from stirwell.api import Floats
from stirwell_plugins.simulator.scpi_server import Handler, ScpiError
from stirwell_plugins.simulator.vnas.channel import Channel, Measure
from stirwell_plugins.simulator.vnas.numbered import TRACE_NUMBERS, count_commands, selected_data, trace_commands
from stirwell_plugins.simulator.vnas.settings import (
    AUTOMATIC_TIME,
    FIXTURE_SIMULATOR,
    OFF_ON,
    ON_OFF,
    Choice,
    Number,
    as_text,
    choose,
    stimulus,
)

_CHOICES = {
    "source": Choice("TRIGger[:SEQuence]:SOURce", ("INT", "EXT", "MAN", "BUS")),
    "continuous": Choice("INITiate#:CONTinuous", ON_OFF),
    "scope": Choice("TRIGger[:SEQuence]:SCOPe", ("ALL", "ACT")),
    "point_trigger": Choice("TRIGger[:SEQuence]:POINt", OFF_ON),
    "type": Choice("SENSe#:SWEep:TYPE", ("LIN", "LOG", "SEGM", "POW")),
    "format": Choice("FORMat:DATA", ("ASC", "REAL", "REAL32")),
    "byte_order": Choice("FORMat:BORDer", ("NORM", "SWAP")),
    "averaging": Choice("SENSe#:AVERage[:STATe]", OFF_ON),
}
_AVERAGING_TRIGGER = {"averaging_trigger": Choice("TRIGger[:SEQuence]:AVERage", OFF_ON)}

_SWEEP_SPEED = {
    "generation": Choice("SENSe#:SWEep:GENeration", ("STEP", "ANAL", "FST", "FAN")),
    "automatic_time": AUTOMATIC_TIME,
}


class _BusTriggered(Channel):
    """An analyser whose channels wait for a trigger from the bus."""

    CHANNEL_HOLD = _CHOICES["continuous"]

    def __init__(self, measure: Measure) -> None:
        super().__init__(measure, {"1": "s11"})
        self.selected = "1"
        self.active = True
        """If not, another channel is the one chosen at the panel."""
        self._armed = False

    @property
    def free_running(self) -> bool:
        return self.choices["continuous"] == "1" and self.choices["source"] == "INT"

    def commands(self) -> dict[str, Handler]:
        return {
            "ABORt": self.abort,
            "INITiate#[:IMMediate]": self._arm,
            "TRIGger[:SEQuence]:SINGle": self._trigger,
            "SERVice:PORT:COUNt?": lambda _: str(self.ports),
            "SENSe#:FREQuency:DATA?": lambda _: self.block(self.frequency_hz),
            "SENSe#:CORRection:STATe?": lambda _: f"{self.corrected:d}",
            **trace_commands(self),
            **selected_data(self),
        }

    def end_sweeps(self) -> None:
        self._armed = False
        super().end_sweeps()

    def _arm(self, _: str) -> None:
        if self._armed or self.choices["continuous"] == "1":
            raise ScpiError('-213,"Init ignored"')
        self._armed = True

    def _trigger(self, _: str) -> None:
        if self.choices["source"] != "BUS" or self.sweeping or not (self._armed or self.choices["continuous"] == "1"):
            raise ScpiError('-211,"Trigger ignored"')
        if self.choices["scope"] == "ACT" and not self.active:
            return
        if self.choices["point_trigger"] == "0":  # one point leaves the trace as good as it was
            self.start_sweeps(self.averages if self.choices.get("averaging_trigger") == "1" else 1)

    def _ena_commands(self) -> dict[str, Handler]:
        """The commands that Copper Mountain shares with the ENA, and Siglent does not."""
        return {
            **count_commands(self),
            **{f"SENSe#:CORRection:TYPE{trace}?": partial(self._correction_type, trace) for trace in TRACE_NUMBERS},
            "SERVice:CHANnel:COUNt?": lambda _: str(max(self.channel_numbers)),
            "SENSe#:AVERage:CLEar": self.restart_average,
        }

    def _correction_type(self, trace: str, _: str) -> str:
        return "SOLT2,1,2,0,0" if self.is_corrected(trace) else "NONE,0,0,0,0"

    def _corrected_data(self, argument: str) -> str | bytes:
        return self.trace_block(self.parameter_named(argument))


class Ena(_BusTriggered):
    identity = "Agilent Technologies,E5071C,SIMULATED,B.13.01"
    NUMBERS = stimulus(9e3, 8.5e9, 20_001) | {"if_bandwidth": Number("SENSe#:BANDwidth[:RESolution]", 70e3, 10, 500e3)}
    CHOICES = _CHOICES | _AVERAGING_TRIGGER | _SWEEP_SPEED | {"fixture": FIXTURE_SIMULATOR}

    def commands(self) -> dict[str, Handler]:
        return super().commands() | self._ena_commands() | self.sweep_time_commands()


class CopperMountain(_BusTriggered):
    identity = "CMT, M5180, SIMULATED, 25.3.1/2"
    NUMBERS = stimulus(300e3, 18e9, 200_001)
    CHOICES = _CHOICES | _AVERAGING_TRIGGER
    NO_ERROR = "0, No error"
    sends_binary = True
    """Older versions of its program do not, over a socket."""

    def commands(self) -> dict[str, Handler]:
        return super().commands() | self._ena_commands() | {"SENSe#:DATA:CORRdata?": self._corrected_data}

    def block(self, numbers: Floats) -> str | bytes:
        return super().block(numbers) if self.sends_binary else as_text(numbers)


class Siglent(_BusTriggered):
    identity = "Siglent Technologies,SNA5014A,SIMULATED,1.0.0.2.11"
    NUMBERS = stimulus(9e3, 8.5e9, 20_001)
    CHOICES = _CHOICES | _SWEEP_SPEED
    UNMEASURED = 1e-12 + 1e-12j

    def commands(self) -> dict[str, Handler]:
        return {
            **super().commands(),
            **{f"DISPlay:WINDow[1]:TRACe{trace}[:STATe]": partial(self._show, trace) for trace in TRACE_NUMBERS},
            "DISPlay:TRACe:LIST?": lambda _: ",".join(self.traces),
            **self.sweep_time_commands(),
            "SENSe#:DATA:CORRdata?": self._corrected_data,
            "CALCulate#:AVERage:CLEar": self.restart_average,
        }

    def _show(self, trace: str, argument: str) -> None:
        if choose(argument, OFF_ON) == "1":
            self.traces.setdefault(trace, "s11")
        else:
            self.traces.pop(trace, None)
