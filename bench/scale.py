"""How the cost grows with cores, clients and time."""

import json
import os
import resource
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from processes import (
    BROKER,
    CORES,
    GENERATOR,
    PORTS,
    Mosquitto,
    Process,
    is_listening,
    kibibytes,
    wait_until,
)
from rounds import Figures, compare
from tools import PROBES, RESULT, THRONG, WORK, Json, Load, passed, spec, throng

MANIFESTS = Path(__file__).parent.parent / "manifests"


def against_a_sink(cores: int) -> Figures:
    port, load = next(PORTS), Load("flat-out", 8, window=4096, size=24, seconds=4)
    with Process([PROBES, "sink", port, 60], set(CORES) if cores > 1 else BROKER) as sink:
        wait_until(lambda: is_listening(port), "the sink")
        with throng(spec(load, port), cores=set(CORES[:cores])) as run:
            # The generator is the limit, so the verdict is Inconclusive.
            run.popen.wait()
        summary = json.loads(RESULT.read_text())["summary"]
        if not summary["messages"]["acked"] == summary["messages"]["sent"] > 0:
            raise RuntimeError(run.said())
        return {
            "messages a second": summary["throughput"]["sentPerSecond"],
            "cores of the sink": sink.cpu() / load.seconds,
        }


def cores() -> None:
    compare("Flat out against a sink, by cores", (2, 1), against_a_sink)


def own_topics(clients: int, ports: list[int], every: str, phases: list[Json]) -> Json:
    """Each client hears itself, so that no message has to get from one broker to another."""
    topic = {"topic": "own/{i}", "qos": 1}
    group = {
        "name": "devices",
        "count": clients,
        "mqtt": {"keepAlive": "30m"},
        "subscribe": [topic],
    }
    group["publish"] = [topic | {"every": every, "payload": {"size": 24}}]
    urls = [f"mqtt://127.0.0.1:{port}" for port in ports]
    return {"target": {"urls": urls}, "groups": [group], "phases": phases}


def ended(run: Process) -> resource.struct_rusage:
    _, status, usage = os.wait4(run.popen.pid, 0)
    if status != 0:
        raise RuntimeError(run.said())
    return usage


def whole_run(shape: str) -> Figures:
    clients, seconds = map(int, shape.split("x"))
    phases: list[Json] = [{"connect": {"rate": 5000}}, {"publish": {"duration": f"{seconds}s"}}]
    with Mosquitto(WORK) as broker, throng(own_topics(clients, [broker.port], "1s", phases)) as run:
        usage = ended(run)
    return {"CPU seconds": usage.ru_utime + usage.ru_stime, "peak MiB": usage.ru_maxrss / 1024}


def growth() -> None:
    compare("A whole run, by clients x seconds", ("1500x2", "15000x2", "1500x20"), whole_run)


def plan(file: str) -> Figures:
    began = time.monotonic()
    # The peak of a child of this process is never less than this process's own.
    command = ["time", "-f", "%M", THRONG, "plan", MANIFESTS / file]
    with Process(command, GENERATOR, WORK / "tool.log") as run:
        ended(run)
    return {"seconds": time.monotonic() - began, "peak MiB": int(run.said().split()[-1]) / 1024}


def planning() -> None:
    compare("throng plan", ("examples/200-million.yaml", "quickstart.yaml"), plan)


def soak() -> None:
    phases: list[Json] = [{"connect": {}}, {"publish": {"duration": "30m"}}]
    with Mosquitto(WORK) as broker:
        test = own_topics(5000, [broker.port], "5s", phases)
        test["groups"][0]["mqtt"] = {"keepAlive": "3s"}
        with throng(test) as run:
            minutes = []
            for _ in range(30):
                time.sleep(60)
                minutes.append(run.resident("RssAnon"))
            print(f"\nA soak of 30 minutes\n  KiB of data after each minute: {minutes}", flush=True)
            print(f"  {passed(run)['summary']['messages']}")


def memory_in_use() -> int:
    return kibibytes("/proc/meminfo", "MemTotal") - kibibytes("/proc/meminfo", "MemAvailable")


def million() -> None:
    clients = int(os.environ.get("CLIENTS", "1000000"))
    # A process may hold 20,000 descriptors.
    processes, both = -(-clients // 19_000), GENERATOR | BROKER
    phases: list[Json] = [
        {"connect": {"rate": 10_000, "timeout": "60s"}},
        {"publish": {"duration": "100s", "drain": "30s"}},
        {"disconnect": {"rate": 20_000}},
    ]
    before, peak = memory_in_use(), (0, 0, 0)
    with ExitStack() as stack:
        brokers = [stack.enter_context(Mosquitto(WORK, both)) for _ in range(processes)]
        test = own_topics(clients, [broker.port for broker in brokers], "100s", phases)
        run = stack.enter_context(throng(test, processes, both))
        while "Disconnecting" not in run.said():
            run.check()
            theirs = sum(broker.resident("RssAnon") for broker in brokers)
            peak = max(peak, (memory_in_use() - before, run.resident("RssAnon"), theirs))
            time.sleep(2)
        result = passed(run)
    summary, connect = result["summary"], result["phases"][0]
    print(f"\n{clients:,} connections, on {processes} workers and as many brokers")
    print(f"  connected in {connect['endSecond'] - connect['startSecond']:.1f} s")
    total, ours, theirs = (size // 1024 for size in peak)
    print(f"  MiB: {total} in all; Throng {ours}, brokers {theirs}, kernel {total - ours - theirs}")
    print(
        f"  CPU seconds of the workers: {sum(w['usage']['cpuSeconds'] for w in result['workers']):.0f}"
    )
    for name in ("connections", "messages", "latency"):
        print(f"  {name}: {summary[name]}")


def control_plane() -> None:
    file = MANIFESTS / "examples/200-million.yaml"
    command = [PROBES, "coordinate", file, "--workers=2000", "--speed=32"]
    with Process(command, GENERATOR | BROKER) as coordinator:
        figures = json.loads(next(coordinator.lines()))
    first, *rounds = figures.pop("rounds")
    summary = figures.pop("summary")
    print("\nThe control plane with 2,000 simulated workers")
    print(
        f"  seconds a round: {median(rounds):.2f} median, {max(rounds):.2f} longest of {len(rounds)}"
    )
    print(f"  the first, which assigns the workers and sets their clocks: {first:.2f}")
    for name, value in (
        figures | {name: summary[name] for name in ("connections", "messages")}
    ).items():
        print(f"  {name}: {value}")
