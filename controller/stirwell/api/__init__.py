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
    shorter_way_deg,
)
from stirwell.api.errors import DeviceError, InputError, NotApplicableError, StirwellError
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
    RunSetup,
)
from stirwell.api.hooks import hookimpl
from stirwell.api.motion import Axis, Motion, MotionDriver, MotionSettings
from stirwell.api.settings import OneOrMore, Paths, Settings
from stirwell.api.text import read_text, table_rows
from stirwell.api.units import CubicMetres, Dbm, Degrees, Hertz, Seconds
from stirwell.api.vna import Vna, VnaDriver, VnaSettings
from stirwell.api.worker import Worker

__all__ = [
    "PARAMETERS", "S_PARAMETERS", "Axis", "Band", "Complexes", "CubicMetres", "Dbm", "Degrees", "DeviceError",
    "Feedback", "Figure", "Figures", "FileFormat", "Floats", "Hertz", "InputError", "Measurement", "Method", "Motion",
    "MotionDriver", "MotionSettings", "NotApplicableError", "OneOrMore", "OnlineMethod", "Paths", "Plan",
    "PlanRequest", "Preset", "Recording", "RunSetup", "Seconds", "Settings", "StirwellError", "Sweep", "Traces",
    "Values", "Vna", "VnaDriver", "VnaSettings", "Worker", "hookimpl", "read_text",
    "shorter_way_deg", "table_rows",
]  # fmt: skip
