"""Print the lab's own plugins that load in this environment, one on each line. install.sh compares two such lists."""

import contextlib
import sys
from importlib.metadata import entry_points

for entry_point in entry_points(group="stirwell"):
    if entry_point.dist and entry_point.dist.name == "stirwell":
        continue
    try:
        with contextlib.redirect_stdout(sys.stderr):
            entry_point.load()
    except Exception as error:
        sys.stderr.write(f"warning: the plugin {entry_point.name} fails to load in {sys.prefix}: {error!r}\n")
    else:
        sys.stdout.write(f"{entry_point.name}\n")
