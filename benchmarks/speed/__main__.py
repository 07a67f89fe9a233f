"""The controller's own cost, each figure beside its peer in one run. docs/speed.md gives the methods.

Run it with `make bench`, on a machine that does nothing else.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import computing, live
from benchmarks.speed.rows import Peers
from benchmarks.virtual import print_heading, print_row
from stirwell_plugins.formats.on_disk import scratch_folder

BENCHMARKS = {
    "dead-time": live.dead_time,
    "update": computing.online_update,
    "trace": computing.trace_reading,
    "iec": computing.iec_counts,
    "memory": live.long_run,
    "help": computing.start_up,
    "abort": live.abort_latency,
    "abort-refused": live.abort_while_refused,
    "abort-slow": live.abort_on_slow_uplink,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("peers", type=Peers, help="the Python that has the peers installed")
parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(BENCHMARKS)}")
options = parser.parse_args()
missed = []
if unknown := set(options.names) - BENCHMARKS.keys():
    parser.error(f"there is no benchmark {', '.join(unknown)}")
print_heading("what", "Stirwell", "beside", "ratio", "goal", "met")
for name in options.names or BENCHMARKS:
    with tempfile.TemporaryDirectory(dir=scratch_folder()) as folder:  # on a disk, so that each sync is a real one
        for row in BENCHMARKS[name](options.peers, Path(folder)):
            print_row(*row.cells)
            if not row.met:
                missed.append(row.what)
sys.exit(f"goals missed: {'; '.join(missed)}" if missed else None)
