"""Other people's MQTT brokers on loopback, each with TCP and WebSocket.

Each admits one user, and forbids the filter `prohibited` if it has a way to. A starter installs
what it needs into the cache, and returns the two URLs once the broker is up.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from servers import NO_SPINNING, free_ports, launch, listens, need, wait_until

HERE = Path(__file__).resolve().parent
USER, PASSWORD = "ann", "Hunter2"
START_SECONDS = 180
Starter = Callable[[ExitStack, Path], list[str]]


def installed(name: str, install: Callable[[Path], None]) -> Path:
    """A folder in the cache, whose name must hold the versions."""
    caches = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    folder = Path(os.environ.get("THRONG_CACHE", caches / "throng")).resolve() / "tools" / name
    if not (folder / "complete").exists():
        print(f"==> Installing {name}", file=sys.stderr)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        install(folder)
        (folder / "complete").touch()
    return folder


def call(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def serve(
    stack: ExitStack,
    folder: Path,
    command: list[str],
    ports: list[int],
    path: str = "/mqtt",
    marks_ready: bool = False,
    **variables: str,
) -> list[str]:
    def is_up() -> bool:
        return all(map(listens, ports)) and (not marks_ready or (folder / "ready").exists())

    server = launch(stack, folder, command, **variables)
    wait_until(is_up, server, folder, time.monotonic() + START_SECONDS)
    return [f"mqtt://127.0.0.1:{ports[0]}", f"ws://127.0.0.1:{ports[1]}{path}"]


def aedes(stack: ExitStack, folder: Path) -> list[str]:
    def install(into: Path) -> None:
        npm = need(shutil.which("npm"), "npm")
        call(npm, "install", "--ignore-scripts", "--prefix", into, "aedes@0.51.3", "ws@8.18.3")

    modules = installed("aedes-0.51.3", install) / "node_modules"
    ports = free_ports(2)
    command = ["node", str(HERE / "aedes.js"), *map(str, ports), USER, PASSWORD]
    return serve(stack, folder, command, ports, NODE_PATH=str(modules))


def amqtt(stack: ExitStack, folder: Path) -> list[str]:
    def install(into: Path) -> None:
        call(sys.executable, "-m", "venv", into)
        call(into / "bin/pip", "install", "amqtt==0.12.1")

    programs = installed("amqtt-0.12.1", install) / "bin"
    # The cheapest hash, since the broker checks it in its one thread.
    hasher = "argon2.PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)"
    hashed = call(programs / "python", "-c", f"import argon2; print({hasher}.hash('{PASSWORD}'))")
    (folder / "users").write_text(f"{USER}:{hashed}")
    ports = free_ports(2)
    config = {
        "listeners": {
            "default": {"type": "tcp", "bind": f"127.0.0.1:{ports[0]}"},
            "websocket": {"type": "ws", "bind": f"127.0.0.1:{ports[1]}"},
        },
        "plugins": {
            "amqtt.plugins.authentication.FileAuthPlugin": {"password_file": "users"},
            "amqtt.plugins.topic_checking.TopicTabooPlugin": {},
        },
    }
    (folder / "amqtt.yaml").write_text(json.dumps(config))
    return serve(stack, folder, [str(programs / "amqtt"), "-c", "amqtt.yaml"], ports)


def java(name: str, version: str, *artifacts: str) -> list[str]:
    """The command for the source file `name`, with these Maven artifacts as GROUP:NAME."""

    def install(into: Path) -> None:
        dependencies = "".join(
            f"<dependency><groupId>{group}</groupId><artifactId>{artifact}</artifactId>"
            f"<version>{version}</version></dependency>"
            for group, artifact in (it.split(":") for it in artifacts)
        )
        (into / "pom.xml").write_text(
            "<project><modelVersion>4.0.0</modelVersion><groupId>dev.throng</groupId>"
            "<artifactId>interop</artifactId><version>1</version>"
            f"<dependencies>{dependencies}</dependencies></project>"
        )
        maven = need(shutil.which("mvn"), "maven")
        call(maven, "--quiet", "--batch-mode", "--file", into, "dependency:copy-dependencies")

    jars = installed(f"{name.lower()}-{version}", install) / "target/dependency/*"
    return ["java", "-XX:TieredStopAtLevel=1", "-classpath", str(jars), str(HERE / f"{name}.java")]


def moquette(stack: ExitStack, folder: Path) -> list[str]:
    command, ports = java("Moquette", "0.17", "io.moquette:moquette-broker"), free_ports(2)
    return serve(stack, folder, [*command, *map(str, ports), USER, PASSWORD], ports)


def artemis(stack: ExitStack, folder: Path) -> list[str]:
    artifacts = [f"org.apache.artemis:artemis-{part}" for part in ("server", "mqtt-protocol")]
    command, ports = java("Artemis", "2.57.0", *artifacts), free_ports(2)
    command += [*map(str, ports), USER, PASSWORD]
    return serve(stack, folder, command, ports, marks_ready=True)


def rabbitmq(stack: ExitStack, folder: Path) -> list[str]:
    program = need("/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server")
    *ports, names, peers = free_ports(4)
    (folder / "plugins").write_text("[rabbitmq_mqtt, rabbitmq_web_mqtt].")
    rights = {"user": USER, "vhost": "/", "write": ".*"}
    definitions = {
        "vhosts": [{"name": "/"}],
        "users": [{"name": USER, "password": PASSWORD, "tags": ""}],
        "permissions": [{**rights, "configure": ".*", "read": ".*"}],
        "topic_permissions": [{**rights, "exchange": "amq.topic", "read": "^(?!prohibited)"}],
    }
    (folder / "definitions.json").write_text(json.dumps(definitions))
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{ports[0]}\n"
        f"web_mqtt.tcp.ip = 127.0.0.1\nweb_mqtt.tcp.port = {ports[1]}\n"
        f"distribution.listener.interface = 127.0.0.1\nload_definitions = {folder}/definitions.json\n"
    )
    # Erlang would start one that listens on every address, and leave it running.
    epmd = launch(stack, folder, ["epmd", "-address", "127.0.0.1", "-port", str(names)])
    wait_until(lambda: listens(names), epmd, folder, time.monotonic() + START_SECONDS)
    return serve(
        stack,
        folder,
        [program],
        ports,
        "/ws",
        ERL_EPMD_PORT=str(names),
        RABBITMQ_ALLOW_INPUT="1",
        RABBITMQ_CONFIG_FILE=str(folder / "rabbitmq.conf"),
        RABBITMQ_DIST_PORT=str(peers),
        RABBITMQ_ENABLED_PLUGINS_FILE=str(folder / "plugins"),
        RABBITMQ_LOG_BASE=str(folder / "logs"),
        RABBITMQ_MNESIA_BASE=str(folder / "data"),
        RABBITMQ_NODENAME="rabbit@localhost",
        RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=f"-noinput {NO_SPINNING}",
    )


def ejabberd(stack: ExitStack, folder: Path) -> list[str]:
    home = need(next(Path("/usr/lib").glob("*/ejabberd-*"), None), "ejabberd")
    ports = free_ports(2)
    listener = {"ip": "127.0.0.1", "backlog": 128}
    handlers = {"/mqtt": "mod_mqtt"}
    config = {
        "hosts": ["localhost"],
        "listen": [
            {**listener, "port": ports[0], "module": "mod_mqtt"},
            {**listener, "port": ports[1], "module": "ejabberd_http", "request_handlers": handlers},
        ],
        "acme": {"auto": False},
        "modules": {"mod_mqtt": {"access_subscribe": {"+/+/#": {"allow": "all"}}}},
    }
    (folder / "ejabberd.yml").write_text(json.dumps(config, indent=2))
    register = f'ejabberd_auth:try_register(<<"{USER}">>, <<"localhost">>, <<"{PASSWORD}">>)'
    start = ["-s", "ejabberd", "-eval", f'{register}, file:write_file("ready", "")']
    return serve(
        stack,
        folder,
        ["erl", "-noinput", *NO_SPINNING.split(), *start],
        ports,
        marks_ready=True,
        ERL_LIBS=str(Path(home).parent),
        EJABBERD_CONFIG_PATH=str(folder / "ejabberd.yml"),
        EJABBERD_LOG_PATH=str(folder / "ejabberd.log"),
    )
