"""What an idle subscriber of each protocol adds to Throng's memory, against real servers."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import servers
from processes import PORTS, is_listening, wait_until
from tools import Json, passed, throng

CLIENTS = 5000


def libcoap(stack: ExitStack, folder: Path, _: float) -> str:
    port = next(PORTS)
    command = ["coap-server-notls", "-A", "127.0.0.1", "-p", str(port), "-d", str(2 * CLIENTS)]
    servers.launch(stack, folder, command)
    wait_until(lambda: is_listening(port), "libcoap")
    return f"coap://127.0.0.1:{port}"


def resident(url: str, clients: int) -> int:
    group = {"name": "idle", "count": clients, "subscribe": [{"topic": "device/{i}"}]}
    # RabbitMQ makes a queue for each, and drops those that wait too long for their turn.
    phases: list[Json] = [{"connect": {"rate": 100, "timeout": "60s"}}, {"wait": "2s"}]
    phases.append({"disconnect": {"over": "0s", "abrupt": True}})
    with throng({"target": {"urls": [url]}, "groups": [group], "phases": phases}) as run:
        wait_until(lambda: "Waiting" in run.said() or run.popen.poll() is not None, "the clients")
        run.check()
        time.sleep(1)
        size = run.resident("RssAnon")
        passed(run)
    return size


def protocols() -> None:
    print(f"\nKiB added by each of {CLIENTS:,} idle subscribers")
    for start in (servers.mosquitto, servers.rabbitmq, libcoap, servers.ejabberd, servers.zeromq):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            url = start(stack, folder, time.monotonic() + 120)
            few = resident(url, 2)
            added = (resident(url, CLIENTS) - few) / CLIENTS
        print(f"  {url.split(':')[0]:<6} {added:.2f}", flush=True)
