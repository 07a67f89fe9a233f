"""All that a plugin may import. The names listed here are public; the modules behind them are not."""

from stirwell.api.data import (
    PARAMETERS,
    S_PARAMETERS,
    Band,
    Complexes,
    Floats,
    Measurement,
    Recording,
    Sweep,
    Traces,
    Values,
    row_blocks,
    shorter_way_deg,
)
from stirwell.api.dialogue import log_dialogue, record_dialogue
from stirwell.api.errors import DeviceError, InputError, InterlockError, LinkError, NotApplicableError, StirwellError
from stirwell.api.extensions import (
    Feedback,
    Figure,
    Figures,
    FileFormat,
    Method,
    OnlineMethod,
    Plan,
    PlanRequest,
    Preset,
    ReadRequest,
    RunSetup,
)
from stirwell.api.hooks import hookimpl
from stirwell.api.motion import Axis, Interlock, Motion, MotionDriver, MotionSettings, Supervisor
from stirwell.api.procedures import BandTarget, FinishedRun, JobSetup, Lab, Procedure
from stirwell.api.settings import ConfigPath, OneOrMore, Paths, Settings
from stirwell.api.text import read_text, table_rows
from stirwell.api.units import CubicMetres, Dbm, Degrees, DegreesPerSecond, Hertz, Seconds
from stirwell.api.vna import DetailedVna, Vna, VnaDriver, VnaSettings, VnaWarning
from stirwell.api.worker import Worker

__all__ = [
    "PARAMETERS", "S_PARAMETERS", "Axis", "Band", "BandTarget", "Complexes", "ConfigPath", "CubicMetres", "Dbm",
    "Degrees", "DegreesPerSecond", "DetailedVna", "DeviceError", "Feedback", "Figure", "Figures", "FileFormat",
    "FinishedRun", "Floats", "Hertz", "InputError", "Interlock", "InterlockError", "JobSetup", "Lab", "LinkError",
    "Measurement", "Method", "Motion", "MotionDriver", "MotionSettings", "NotApplicableError", "OneOrMore",
    "OnlineMethod", "Paths", "Plan", "PlanRequest", "Preset", "Procedure", "ReadRequest", "Recording", "RunSetup",
    "Seconds", "Settings", "StirwellError", "Supervisor", "Sweep", "Traces", "Values", "Vna", "VnaDriver",
    "VnaSettings", "VnaWarning", "Worker", "hookimpl", "log_dialogue", "read_text", "record_dialogue", "row_blocks",
    "shorter_way_deg", "table_rows",
]  # fmt: skip
