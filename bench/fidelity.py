"""Whether saving wake-ups shows in the latency that Throng reports, or in the gaps that it keeps."""

from functools import partial
from itertools import pairwise
from statistics import mean, pstdev

from processes import GENERATOR, Mosquitto, Process
from rounds import Figures, compare
from tools import WORK, Load, passed, probe, start


def median_latency(load: Load, name: str) -> Figures:
    with Mosquitto(WORK) as broker:
        if name == "throng":
            with start(name, load, broker.port) as run:
                median = passed(run)["summary"]["latency"]["ack"]["p50Ms"] * 1e3
        else:
            with Process(probe(name, load, broker.port), GENERATOR) as client:
                median = float(next(client.lines()))
    return {"median µs until acknowledged": median}


def gaps(clients: int) -> Figures:
    """As an independent subscriber sees one client's. The gap is no whole number of naps."""
    load = Load("publish", clients, rate=1 / 0.0505, seconds=5)
    with (
        Mosquitto(WORK) as broker,
        broker.watch("hello/pub-00007/world", "%U", 20) as watch,
        start("throng", load, broker.port) as run,
    ):
        passed(run)
        watch.stop()
        between = [(later - first) * 1e3 for first, later in pairwise(map(float, watch.lines()))]
    return {"mean ms": mean(between), "standard deviation ms": pstdev(between)}


def latency() -> None:
    for clients in (10, 100, 1000):
        measure = partial(median_latency, Load("publish", clients, rate=10, seconds=4))
        compare(f"Latency at {clients * 10:,} messages a second", ("throng", "ping-pong"), measure)
    compare("Gaps of 50.5 ms, by the number of clients", (10, 1000), gaps)
