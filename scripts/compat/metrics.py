"""Starts a worker and an operator on loopback, and notes the metrics that they serve."""

import json
import re
import signal
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from common import MANIFESTS, wait_for

KINDS = {"loadtests": "LoadTest", "brokerclusters": "BrokerCluster", "experiments": "Experiment"}
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def started(*command: str | Path, **variables: str) -> Iterator[tuple[subprocess.Popen[str], Path]]:
    """A process and its log. It sees only these variables, so no cluster or proxy of the user's."""
    with tempfile.NamedTemporaryFile() as log:
        process = subprocess.Popen(command, env=variables, stdout=log, stderr=log, text=True)
        try:
            yield process, Path(log.name)
        except SystemExit:
            print(Path(log.name).read_text())
            raise
        finally:
            process.kill()
            process.wait()


def listening(what: str, log: Path) -> str:
    pattern = re.compile(r"listening address=(127\.0\.0\.1:\d+)\n")
    return wait_for(f"{what} to listen", lambda: pattern.search(log.read_text()))[1]


def series(address: str) -> set[str]:
    """Each family with its type, and each series with its labels. Buckets are one line."""
    try:
        text = NO_PROXY.open(f"http://{address}/metrics", timeout=10).read().decode()
    except OSError:
        return set()
    found = {f"{name} is a {kind}" for name, kind in re.findall(r"(?m)^# TYPE (\S+) (\S+)", text)}
    bounds: dict[str, list[str]] = {}
    for name, listed in re.findall(r"(?m)^(\w+)(?:\{(.*)\})? ", text):
        labels = dict(re.findall(r'(\w+)="(.*?)"', listed))
        bound = labels.pop("le", None)
        written = ",".join(f"{key}={value}" for key, value in sorted(labels.items()))
        bounds.setdefault(f"{name}{{{written}}}", []).extend([bound] if bound else [])
    return found | {" ".join([name, *limits]) for name, limits in bounds.items()}


def scrape(address: str, expected: set[str]) -> set[str]:
    """Series appear as things happen, so this waits for those expected, or else for a while."""
    deadline = time.monotonic() + (30 if expected else 5)
    while True:
        found = {f"metric {line}" for line in series(address)}
        if (expected and expected <= found) or time.monotonic() > deadline:
            return found
        time.sleep(0.25)


def worker_facts(throng: Path, expected: set[str]) -> set[str]:
    with started(throng, "broker", "--listen", "127.0.0.1:0") as (_, broker_log):
        target = f"mqtt://{listening('the broker', broker_log)}"
        command = ("run", str(MANIFESTS / "metrics.yaml"), "--target", target)
        with started(throng, *command, RUST_LOG="info") as (run, log):
            found = scrape(listening("the worker", log), expected)
            run.send_signal(signal.SIGINT)
            return found | {f"throng run, interrupted, exits with {run.wait(60)}"}


class ApiServer(BaseHTTPRequestHandler):
    """Lists one object of each of our kinds, which is gone when the operator turns to it."""

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if "watch=true" in query:
            # Until the operator hangs up.
            self.rfile.read()
            return
        kind = KINDS.get(path.rpartition("/")[2])
        metadata = {"name": "gone", "namespace": "lab", "uid": kind, "resourceVersion": "1"}
        item = {"apiVersion": "throng.dev/v1alpha1", "kind": kind, "metadata": metadata, "spec": {}}
        listing = {"metadata": {"resourceVersion": "1"}, "items": [item] if kind else []}
        absence = {"status": "Failure", "reason": "NotFound", "code": 404}
        is_gone = path.endswith("/gone")
        self.send_response(404 if is_gone else 200)
        self.end_headers()
        self.wfile.write(json.dumps(absence if is_gone else listing).encode())

    def log_message(self, format: str, *args: object) -> None:
        pass


class QuietServer(ThreadingHTTPServer):
    def handle_error(self, request: object, client_address: object) -> None:
        """The operator is killed with requests under way."""


def operator_facts(throng: Path, expected: set[str]) -> set[str]:
    with (
        QuietServer(("127.0.0.1", 0), ApiServer) as server,
        tempfile.NamedTemporaryFile("w") as kubeconfig,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        cluster = {"server": f"http://127.0.0.1:{server.server_port}"}
        config = {
            "current-context": "mock",
            "contexts": [{"name": "mock", "context": {"cluster": "mock"}}],
            "clusters": [{"name": "mock", "cluster": cluster}],
        }
        print(json.dumps(config), file=kubeconfig, flush=True)
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        command = ("operator", "--image", "throng", "--listen", address)
        try:
            with started(throng, *command, KUBECONFIG=kubeconfig.name):
                wait_for("the operator's metrics", lambda: series(address))
                return scrape(address, expected)
        finally:
            server.shutdown()
