"""An Anritsu ShockLine or VectorStar. Neither has an RF switch, only a choice of whether RF stays on in hold."""

from functools import partial

from stirwell.api import Floats
from stirwell_plugins.simulator.scpi_server import Handler, ScpiError
from stirwell_plugins.simulator.vnas.channel import Channel, Measure
from stirwell_plugins.simulator.vnas.numbered import TRACE_NUMBERS, count_commands, selected_data, trace_commands
from stirwell_plugins.simulator.vnas.settings import (
    OFF_ON,
    ON_OFF,
    Choice,
    Number,
    as_text,
    stimulus,
)

_POWER = {
    "power": Number("SOURce#:POWer:PORT1", -3, -30, 30),
    "power_of_port_3": Number("SOURce#:POWer:PORT3", -3, -30, 30),
}
_CHOICES = {
    "hold": Choice("SENSe#:HOLD:FUNCtion", ("CONT", "HOLD", "SING")),
    "rf_in_hold": Choice("SYSTem:HOLD:RF[:STATe]", ON_OFF),
    "source": Choice("TRIGger[:SEQuence]:SOURce", ("AUTO", "MAN", "EXTT", "EXT", "REM")),
    "remote_trigger": Choice("TRIGger[:SEQuence]:REMote:TYPe", ("CHAN", "POIN", "SWE", "ALL")),
    "type": Choice("SENSe#:SWEep:TYPe", ("LIN", "LOG", "FSEGM", "ISEGM", "POW", "MFGC")),
    "cw": Choice("SENSe#:SWEep:CW[:STATe]", OFF_ON),
    "format": Choice("FORMat:DATA", ("ASC", "REAL", "REAL32")),
    "byte_order": Choice("FORMat:BORDer", ("NORM", "SWAP")),
    "averaging": Choice("SENSe#:AVERage[:STATe]", OFF_ON),
    "averaging_mode": Choice("SENSe#:AVERage:TYPe", ("SWE", "POIN")),
}


class _Anritsu(Channel):
    """What the two families share."""

    CHOICES = _CHOICES
    CHANNEL_HOLD = _CHOICES["hold"]
    RF_SYNTAX = None
    NO_ERROR = "No Error"

    def __init__(self, measure: Measure) -> None:
        super().__init__(measure, {"1": "s11", "2": "s12"})
        self.selected = "1"
        self.header = "FDH1"
        self.listens_in_sweep = False
        """The sources suggest that TRIG:SING blocks its parser, on every link. They are weak, so both can be tried."""
        self.interpreter.await_turn = lambda: self.listens_in_sweep or self._ended.wait()

    @property
    def free_running(self) -> bool:
        return self.choices["hold"] == "CONT"

    def commands(self) -> dict[str, Handler]:
        return {
            "TRIGger[:SEQuence]:SINGle": self._trigger,
            "DISPlay:COUNt?": lambda _: str(max(self.channel_numbers)),
            "SYSTem:PORT:COUNt?": lambda _: str(self.ports),
            "SENSe#:AVERage:CLEar": self.restart_average,
            "SENSe#:FREQuency:DATA?": lambda _: self.block(self.frequency_hz),
            "SENSe#:CORRection:STATe?": lambda _: f"{self.corrected:d}",
            **trace_commands(self),
            **count_commands(self),
        }

    def set_number(self, name: str, argument: str) -> None:
        if name == "start" and float(argument) > self.numbers["stop"]:
            raise ScpiError("Start frequency above stop frequency")
        super().set_number(name, argument)

    def set_choice(self, name: str, argument: str) -> None:
        super().set_choice(name, argument)
        if name == "hold":
            self.abort()

    def block(self, numbers: Floats) -> str | bytes:
        """Format numbers. Its text too comes in a block, with line feeds in it."""
        if self.choices["format"] != "ASC":
            return super().block(numbers)
        return self.framed("\n".join(as_text(numbers[i : i + 2]) for i in range(0, len(numbers), 2)).encode())

    def framed(self, payload: bytes) -> bytes:
        if self.header == "FDH0":
            return super().framed(payload)
        return payload if self.header == "FDH2" else b"#9%09d" % len(payload) + payload

    def _trigger(self, _: str) -> None:
        is_whole_sweep = self.choices["remote_trigger"] in ("CHAN", "ALL")  # a part leaves the trace as good as it was
        if is_whole_sweep and self.choices["source"] in ("AUTO", "REM") and not self.free_running:
            self.start_sweeps()


class ShockLine(_Anritsu):
    identity = "ANRITSU,MS46522B,SIMULATED,V2025.4.3,V2.3.20"
    NUMBERS = stimulus(50e3, 8.5e9, 20_001) | _POWER

    def commands(self) -> dict[str, Handler]:
        return {
            **super().commands(),
            **{f"CALCulate#:PARameter{trace}:DATA:SDATa?": partial(self._read, trace) for trace in TRACE_NUMBERS},
        }

    def _read(self, trace: str, _: str) -> str | bytes:
        return self.trace_block(self.parameter_of(trace))


class VectorStar(_Anritsu):
    identity = "ANRITSU,MS4647B,SIMULATED,V2023.9.1"
    NUMBERS = stimulus(10e6, 70e9, 25_000) | _POWER

    def commands(self) -> dict[str, Handler]:
        return {
            **super().commands(),
            **selected_data(self),
            **{header: partial(self._set_header, header) for header in ("FDH0", "FDH1", "FDH2")},
            "SENSe#:SWEep:TIMe?": lambda _: f"{self.sweep_time_s:.11E}",
        }

    def _set_header(self, header: str, _: str) -> None:
        self.header = header
