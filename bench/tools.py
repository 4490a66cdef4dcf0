"""One load, as each tool makes it."""

import json
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from processes import GENERATOR, Process

THRONG = os.environ["THRONG_BIN"]
PROBES = os.environ["THRONG_PROBES"]
MQTTWRK = os.environ["MQTTWRK_BIN"]
WORK = Path(tempfile.gettempdir())
RESULT = WORK / "result.json"
TOOLS = ("throng", "floor", "mqttwrk", "rumqttc")

Json = dict[str, Any]


@dataclass(frozen=True)
class Load:
    """MQTT 3.1.1 at QoS 1. A `subscribe` load has one more client, whose messages all hear."""

    role: str
    clients: int
    rate: float = 4
    window: int = 64
    size: int = 24
    connect_rate: int = 5000
    seconds: int = 40
    tls: bool = False


def start(tool: str, load: Load, port: int) -> Process:
    if tool == "throng":
        return throng(spec(load, port))
    command = mqttwrk(load, port) if tool == "mqttwrk" else probe(tool, load, port)
    return Process(command, GENERATOR, WORK / "tool.log")


def probe(name: str, load: Load, port: int) -> list[object]:
    numbers = {key: value for key, value in vars(load).items() if key not in ("role", "tls")}
    options = [f"--{key.replace('_', '-')}={value}" for key, value in numbers.items()]
    return [PROBES, name, load.role, f"--port={port}", *options]


def mqttwrk(load: Load, port: int) -> list[object]:
    """It has no time limit, and connects one client after another."""
    subscribes = load.role == "subscribe"
    messages = {"idle": 0, "flat-out": 1_000_000}.get(load.role, int(load.rate * load.seconds))
    options = {
        "server": "localhost" if load.tls else "127.0.0.1",
        "port": port,
        "publishers": 1 if subscribes else load.clients,
        "subscribers": load.clients if subscribes else 0,
        "count": messages,
        "rate": 0 if load.role == "flat-out" else int(load.rate),
        "publish-qos": 1,
        "subscribe-qos": 1,
        "payload-size": load.size,
        "max-inflight": load.window,
        "keep-alive": 600,
    } | ({"ca-file": WORK / "ca.crt"} if load.tls else {})
    return [MQTTWRK, "bench", *(f"--{key}={value}" for key, value in options.items())]


def spec(load: Load, port: int) -> Json:
    def group(name: str, count: int, **rest: object) -> Json:
        mqtt = {"version": "3.1.1", "keepAlive": "600s"}
        return {"name": name, "count": count, "mqtt": mqtt, **rest}

    pace: Json = {"every": f"{round(1e6 / load.rate)}us"}
    if load.role == "flat-out":
        pace = {"window": load.window}
    publish = [{"topic": "hello/pub-{i:05}/world", "qos": 1, "payload": {"size": load.size}} | pace]
    work: Json = {"publish": {"duration": f"{load.seconds}s"}}
    groups = [group("publishers", load.clients, publish=publish)]
    if load.role == "idle":
        groups, work = [group("idle", load.clients)], {"wait": f"{load.seconds}s"}
    elif load.role == "subscribe":
        subscribers = group(
            "subscribers", load.clients, subscribe=[{"topic": "hello/+/world", "qos": 1}]
        )
        groups = [group("publisher", 1, publish=publish), subscribers]
    target: Json = {"urls": [f"mqtt://127.0.0.1:{port}"]}
    if load.tls:
        target = {"urls": [f"mqtts://localhost:{port}"], "tls": {"ca": {"file": "ca.crt"}}}
    return {
        "target": target,
        "groups": groups,
        "phases": [{"connect": {"rate": load.connect_rate}}, work],
    }


def throng(spec: Json, workers: int = 1, cores: set[int] = GENERATOR) -> Process:
    test = {"apiVersion": "throng.dev/v1alpha1", "kind": "LoadTest", "metadata": {"name": "bench"}}
    file = WORK / "test.json"
    file.write_text(json.dumps(test | {"spec": spec}))
    command = [THRONG, "run", file, "--workers", workers, "--output", RESULT]
    process = Process(command, cores, WORK / "tool.log")
    process.adopt(workers)
    return process


def passed(run: Process) -> Json:
    if run.popen.wait() != 0:
        raise RuntimeError(f"the run did not pass: {run.said()[-3000:]}")
    result: Json = json.loads(RESULT.read_text())
    return result
