"""What a connection and a message cost each tool. Mosquitto's own counters count the messages."""

import subprocess
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from processes import Mosquitto, Process, wait_until
from rounds import Figures, compare
from tools import TOOLS, WORK, Load, start

PORT_RANGE = Path("/proc/sys/net/ipv4/ip_local_port_range")


def connect_all(tool: Process, clients: int) -> list[tuple[int, float]]:
    """Its descriptors and its CPU time, as they grow. A few of them are not connections."""
    samples = []

    def is_done() -> bool:
        samples.append((tool.descriptors(), tool.cpu()))
        return samples[-1][0] >= clients

    wait_until(is_done, "all clients to connect")
    return samples


def memory_of_few(name: str, load: Load) -> int:
    with (
        Mosquitto(WORK, tls=load.tls) as broker,
        start(name, replace(load, clients=2), broker.port) as tool,
    ):
        time.sleep(1.5)
        tool.check()
        return tool.resident("RssAnon")


def connections(load: Load, name: str) -> Figures:
    few = memory_of_few(name, load)
    with Mosquitto(WORK, tls=load.tls) as broker, start(name, load, broker.port) as tool:
        samples = connect_all(tool, load.clients)
        time.sleep(1.5)
        resident, data = tool.resident(), tool.resident("RssAnon")
        # The side that closes first is left with the ports.
        broker.stop()

    def cost(first: int, last: int) -> float:
        (few, before), (many, after) = (
            next(s for s in samples if s[0] >= n) for n in (first, last)
        )
        return (after - before) / (many - few) * 1e6

    return {
        "KiB added by a connection": (data - few) / load.clients,
        "KiB of all data, over the connections": data / load.clients,
        "KiB resident, over the connections": resident / load.clients,
        "µs a connect": cost(100, load.clients),
        "µs a connect, over the last 1,000": cost(load.clients - 1000, load.clients),
    }


def messages(load: Load, name: str) -> Figures:
    """Between two of the broker's reports, which are two seconds apart, once all is under way."""
    few = memory_of_few(name, load) if load.role == "publish" else 0
    counter = "sent" if load.role == "subscribe" else "received"
    with Mosquitto(WORK) as broker, start(name, load, broker.port) as tool:
        connect_all(tool, load.clients)
        samples = []
        with broker.watch(f"$SYS/broker/publish/messages/{counter}", "%r %p", 30) as watch:
            for retained, count in map(str.split, watch.lines()):
                if retained == "0" and int(count) > 2 * load.clients:
                    samples.append((int(count), tool.cpu(), time.monotonic()))
                if len(samples) == 3:
                    break
        tool.check()
        resident = tool.resident("RssAnon")
        broker.stop()
    sent, cpu, seconds = (last - first for first, last in zip(samples[0], samples[2], strict=True))
    figures = {"messages a second": sent / seconds}
    if load.size >= 1 << 10:
        return figures | {"MiB a CPU-second": sent * load.size / cpu / (1 << 20)}
    if load.role == "flat-out":
        return figures | {"messages a CPU-second": sent / cpu}
    figures["µs a message"] = cpu / sent * 1e6
    return figures | ({"KiB added by a connection": (resident - few) / load.clients} if few else {})


def idle() -> None:
    compare("15,000 idle connections", TOOLS, partial(connections, Load("idle", 15_000)))


def last_port() -> None:
    usual = PORT_RANGE.read_text()
    PORT_RANGE.write_text("32768 47779")
    try:
        measure = partial(connections, Load("idle", 15_000))
        compare("15,000 connections from 15,012 source ports", TOOLS[:2], measure)
    finally:
        PORT_RANGE.write_text(usual)


def publishers() -> None:
    compare("5,000 publishers x 4/s, 24 B", TOOLS, partial(messages, Load("publish", 5000)))
    measure = partial(messages, Load("publish", 15_000, rate=1))
    compare("15,000 publishers x 1/s, 24 B", TOOLS[:2], measure)


def subscribers() -> None:
    compare("5,000 subscribers, 20,000/s", TOOLS, partial(messages, Load("subscribe", 5000)))


def flat_out() -> None:
    measure = partial(messages, Load("flat-out", 50, size=256))
    compare("50 publishers flat out, window 64, 256 B", TOOLS, measure)


def large() -> None:
    for size in (32 << 10, 1 << 20):
        measure = partial(messages, Load("flat-out", 10, window=4, size=size))
        compare(f"10 publishers flat out, window 4, {size >> 10} KiB", TOOLS, measure)


def tls() -> None:
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    leaf = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE"
    for command in (
        f"{new} -subj /CN=ca -keyout ca.key -out ca.crt",
        f"{new} -subj /CN=localhost -keyout broker.key -out broker.crt -CA ca.crt -CAkey ca.key {leaf}",
    ):
        subprocess.run(command.split(), cwd=WORK, check=True, capture_output=True)
    # Mosquitto answers nobody while handshakes keep coming faster than it makes them.
    measure = partial(connections, Load("idle", 3000, connect_rate=400, tls=True))
    compare("3,000 idle TLS connections, P-256", ("throng", "mqttwrk"), measure)
