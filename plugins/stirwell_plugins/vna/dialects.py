"""What each family of analysers calls its commands."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from stirwell.api import DeviceError


@dataclass(frozen=True)
class Dialect:
    """Commands for channel 1. None of them may preset the instrument or delete a trace: that costs the calibration."""

    name: str
    identity: str
    """A pattern for the answer to *IDN?."""
    settings: Mapping[str, str]
    """For each sweep setting, the command that takes its value, and that reads it back with a question mark."""
    trigger: Mapping[str, str]
    """Commands with the values that hold the sweep. Their earlier values are put back on leaving."""
    binary: tuple[str, ...]
    """Selects little-endian float64."""
    list_traces: str
    define_trace: str
    select_trace: str
    data: str
    frequencies: str
    sweep_time: str
    sweep: tuple[str, ...]
    averaging: str
    averaging_mode: str
    averages: str
    averaged_sweep: tuple[str, ...]
    next_error: str = "SYST:ERR?"


PNA = Dialect(
    name="Keysight PNA",
    identity=r"(Keysight|Agilent)[^,]*,(?!\s*(E50[67]|N99))|.*\bPNA",  # the older ENAs and the FieldFox differ
    settings={
        "start_hz": "SENS1:FREQ:STAR",
        "stop_hz": "SENS1:FREQ:STOP",
        "points": "SENS1:SWE:POIN",
        "if_bandwidth_hz": "SENS1:BWID",
        "power_dbm": "SOUR:POW",
    },
    trigger={"TRIG:SOUR": "IMM", "SENS1:SWE:MODE": "HOLD"},
    binary=("FORM REAL,64", "FORM:BORD SWAP"),
    list_traces="CALC1:PAR:CAT:EXT?",
    define_trace="CALC1:PAR:EXT '{trace}',{parameter}",
    select_trace="CALC1:PAR:SEL '{trace}'",
    data="CALC1:DATA? SDATA",
    frequencies="SENS1:X?",
    sweep_time="SENS1:SWE:TIME?",
    sweep=("SENS1:SWE:MODE SING",),
    averaging="SENS1:AVER:STAT?",
    averaging_mode="SENS1:AVER:MODE?",
    averages="SENS1:AVER:COUN?",
    averaged_sweep=("SENS1:AVER:CLE", "SENS1:SWE:GRO:COUN {averages}", "SENS1:SWE:MODE GRO"),
)

DIALECTS = (PNA,)


def dialect_for(identity: str) -> Dialect:
    for dialect in DIALECTS:
        if re.match(dialect.identity, identity, re.IGNORECASE):
            return dialect
    known = ", ".join(dialect.name for dialect in DIALECTS)
    raise DeviceError(f'the instrument calls itself "{identity}". Check vna.resource: the driver speaks only {known}.')
