"""Put plotly.js into the wheel, with its licence.

The dashboard and the reports need this one file of the plotly package, which takes 70 MB. So plotly is needed only to
build Stirwell. The file gets a folder of its own, because an editable install leaves the packages in the source tree.
"""

from importlib.metadata import distribution
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = "stirwell_plotly"
FILES = ("plotly.min.js", "LICENSE.txt")


class PlotlyScript(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        installed = distribution("plotly").files or []
        for name in FILES:
            matches = sorted((file for file in installed if file.name == name), key=lambda file: len(file.parts))
            if not matches:
                raise FileNotFoundError(f"this version of plotly has no {name}. Build with another one.")
            build_data["force_include"][str(matches[0].locate())] = f"{FOLDER}/{name}"
