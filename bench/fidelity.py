"""Whether saving wake-ups shows in the latency that Throng reports, or in the gaps that it keeps."""

import socket
import struct
from functools import partial
from itertools import pairwise
from statistics import mean, pstdev

from processes import GENERATOR, Mosquitto, Process
from rounds import Figures, compare
from tools import WORK, Load, passed, probe, start

SO_TIMESTAMPNS = 35


def median_latency(load: Load, name: str) -> Figures:
    with Mosquitto(WORK) as broker:
        if name == "throng":
            with start(name, load, broker.port) as run:
                median = passed(run)["summary"]["latency"]["ack"]["p50Ms"] * 1e3
        else:
            with Process(probe(name, load, broker.port), GENERATOR) as client:
                median = float(next(client.lines()))
    return {"median µs until acknowledged": median}


def arrivals(port: int, topic: bytes, count: int) -> list[float]:
    """When the kernel got each message, in milliseconds, however late this process wakes."""
    with socket.create_connection(("127.0.0.1", port), timeout=10) as peer:
        peer.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        subscribe = bytes([0x82, 5 + len(topic), 0, 1, 0, len(topic), *topic, 0])
        for packet in (b"\x10\x0d\0\4MQTT\4\2\0\0\0\1w", subscribe):
            peer.sendall(packet)
            peer.recv(64)
        stamps = [struct.unpack("qq", peer.recvmsg(256, 64)[1][0][2]) for _ in range(count)]
    return [(seconds - stamps[0][0]) * 1e3 + nanos / 1e6 for seconds, nanos in stamps]


def gaps(subject: str) -> Figures:
    """As a subscriber sees one client's. The gap is no whole number of batches."""
    name, clients = subject.split(" x ")
    load = Load("publish", int(clients), rate=1 / 0.0205, seconds=5)
    with Mosquitto(WORK) as broker, start(name, load, broker.port):
        times = arrivals(broker.port, b"hello/pub-00000/world", 120)
    between = [later - first for first, later in pairwise(times)]
    return {"mean ms": mean(between), "standard deviation ms": pstdev(between)}


def latency() -> None:
    for clients in (10, 100, 1000):
        measure = partial(median_latency, Load("publish", clients, rate=10, seconds=4))
        compare(f"Latency at {clients * 10:,} messages a second", ("throng", "ping-pong"), measure)


def even_gaps() -> None:
    compare("Gaps of 20.5 ms", ("throng x 400", "throng x 1", "ping-pong x 1"), gaps)
