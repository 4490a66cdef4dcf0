"""Runs the parts of the benchmark that are named, or the usual ones. Start it with scripts/bench."""

import os
import sys

import cost
import fidelity
import protocols
import scale
from processes import BROKER

USUAL = [
    cost.idle,
    cost.last_port,
    cost.publishers,
    cost.subscribers,
    cost.flat_out,
    cost.large,
    cost.tls,
    fidelity.latency,
    fidelity.even_gaps,
    scale.cores,
    scale.growth,
    scale.planning,
    protocols.protocols,
]
LONG = [scale.control_plane, scale.million, scale.soak]


def main() -> None:
    parts = {part.__name__.replace("_", "-"): part for part in USUAL + LONG}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(f"the parts are: {' '.join(parts)}")
    os.sched_setaffinity(0, BROKER)
    for part in [parts[name] for name in sys.argv[1:]] or USUAL:
        part()


main()
