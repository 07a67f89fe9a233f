"""The templates and the static files. Every value that goes into a page is escaped."""

import functools
from importlib.util import find_spec
from pathlib import Path

import jinja2

from stirwell.api import DeviceError

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """The path of plotly.js, which hatch_build.py puts into the wheel."""
    spec = find_spec("stirwell_plotly")
    if spec is None or not spec.submodule_search_locations:
        raise DeviceError("plotly.js is missing, which draws the charts. Install Stirwell again with pip.")
    return Path(next(iter(spec.submodule_search_locations))) / "plotly.min.js"


def render(template: str, **values: object) -> str:
    """Fill a template in. Text that UTF-8 cannot hold, as from a file's name, becomes question marks."""
    return _environment().get_template(template).render(values).encode(errors="replace").decode()


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
