"""Debian's servers on loopback, with the limits lifted that would be measured in their place.

Each starter keeps its files in `folder`, returns a URL once the server is up, and leaves it to
`stack` to end the server. `deadline` is on the monotonic clock.
"""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
Server = subprocess.Popen[bytes]
Starter = Callable[[ExitStack, Path, float], str]
# Erlang's schedulers would otherwise spin on the generator's cores.
NO_SPINNING = "+sbwt none +sbwtdcpu none +sbwtdio none"


def need(path: str | Path | None, package: str) -> str:
    if not path or not Path(path).exists():
        sys.exit(f"error: {package} is missing; run `apt-get install {package}`")
    return str(path)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
        return [stack.enter_context(it).getsockname()[1] for it in sockets]


def launch(
    stack: ExitStack, folder: Path, command: list[str], log: str = "server.log", **variables: str
) -> Server:
    with open(folder / log, "a") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, "HOME": str(folder), **variables},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

    @stack.callback
    def end() -> None:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    return process


def wait_until(is_up: Callable[[], bool], process: Server, folder: Path, deadline: float) -> None:
    while not is_up():
        if process.poll() is not None or time.monotonic() > deadline:
            log = (folder / "server.log").read_text(errors="replace")
            why = "has ended" if process.poll() is not None else "is not up yet; raise --limit"
            sys.exit(f"error: {process.args!r} {why}\n{log}")
        time.sleep(0.05)


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def mosquitto(stack: ExitStack, folder: Path, deadline: float) -> str:
    program = need(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "mosquitto")
    (port,) = free_ports(1)
    (folder / "mosquitto.conf").write_text(
        f"listener {port} 127.0.0.1\nuser {getpass.getuser()}\nallow_anonymous true\n"
        "set_tcp_nodelay true\nmax_queued_messages 1000000\n"
    )
    server = launch(stack, folder, [program, "-c", "mosquitto.conf"])
    wait_until(lambda: listens(port), server, folder, deadline)
    return f"mqtt://127.0.0.1:{port}"


def zeromq(stack: ExitStack, folder: Path, deadline: float) -> str:
    need("/usr/lib/python3/dist-packages/zmq", "python3-zmq")
    inward, outward = free_ports(2)
    proxy = ROOT / "operator/src/broker_cluster/engine/zeromq_proxy.py"
    command = ["/usr/bin/python3", str(proxy), "127.0.0.1", str(inward), str(outward)]
    wait_until(lambda: listens(inward), launch(stack, folder, command), folder, deadline)
    return f"zmq://127.0.0.1:{inward}?sub={outward}"


def rabbitmq(stack: ExitStack, folder: Path, deadline: float) -> str:
    program = need("/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server")
    port, names, peers = free_ports(3)
    (folder / "plugins").write_text("[].")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp.1 = 127.0.0.1:{port}\ndistribution.listener.interface = 127.0.0.1\n"
    )
    # Erlang would start one that listens on every address, and leave it running.
    epmd = launch(stack, folder, ["epmd", "-address", "127.0.0.1", "-port", str(names)])
    wait_until(lambda: listens(names), epmd, folder, deadline)
    server = launch(
        stack,
        folder,
        [program],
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
    wait_until(lambda: listens(port), server, folder, deadline)
    return f"amqp://127.0.0.1:{port}"


def ejabberd(stack: ExitStack, folder: Path, deadline: float) -> str:
    home = need(next(Path("/usr/lib").glob("*/ejabberd-*"), None), "ejabberd")
    (port,) = free_ports(1)
    config = {
        "hosts": ["localhost"],
        "auth_method": "anonymous",
        "listen": [{"port": port, "ip": "127.0.0.1", "module": "ejabberd_c2s", "backlog": 1024}],
        "acme": {"auto": False},
        "loglevel": "warning",
        "max_fsm_queue": 1_000_000,
        "modules": {"mod_caps": {}, "mod_disco": {}, "mod_pubsub": {"plugins": ["flat"]}},
    }
    (folder / "ejabberd.yml").write_text(json.dumps(config, indent=2))
    # Its port opens before its modules are there.
    mark = 'file:write_file("ready", "")'
    server = launch(
        stack,
        folder,
        ["erl", "-noinput", *NO_SPINNING.split(), "-s", "ejabberd", "-eval", mark],
        ERL_LIBS=str(Path(home).parent),
        EJABBERD_CONFIG_PATH=str(folder / "ejabberd.yml"),
        EJABBERD_LOG_PATH=str(folder / "ejabberd.log"),
    )
    wait_until((folder / "ready").exists, server, folder, deadline)
    return f"xmpp://127.0.0.1:{port}?domain=localhost"
