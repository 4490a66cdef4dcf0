"""What the checks in scripts/interop.d share: servers from Maven Central, and runs against them."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import servers

Json = dict[str, Any]

COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
# It turns a hang into a failure, and times nothing.
PATIENCE = 180


def setting(name: str) -> str:
    return os.environ.get(name) or sys.exit(f"error: {name} is not set; run scripts/interop")


def jars(*artifacts: str) -> Path:
    """The folder that holds these, each as GROUP:NAME:VERSION, and all that they need."""
    key = hashlib.sha256(" ".join(artifacts).encode()).hexdigest()[:12]
    folder = Path(setting("THRONG_CACHE")) / "tools" / f"jars-{key}"
    if folder.exists():
        return folder
    maven = servers.need(shutil.which("mvn"), "maven")
    names = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    needs = "".join(f"<dependency>{names.format(*it.split(':'))}</dependency>" for it in artifacts)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as partial:
        (Path(partial) / "pom.xml").write_text(
            f"<project><modelVersion>4.0.0</modelVersion>{names.format('a', 'a', 1)}"
            f"<dependencies>{needs}</dependencies></project>"
        )
        command = [maven, "--quiet", "--batch-mode", COPY_JARS, "-DoutputDirectory=jars"]
        if subprocess.run(command, cwd=partial, check=False).returncode != 0:
            sys.exit(f"error: Maven could not fetch {', '.join(artifacts)}")
        (Path(partial) / "jars").rename(folder)
    return folder


class JavaServer:
    """A program of scripts/lib/java, which makes the file `ready` once it listens."""

    def __init__(self, folder: Path, source: str, libraries: Path, arguments: list[str]) -> None:
        java = servers.need(shutil.which("java"), "default-jdk-headless")
        program = str(Path(__file__).parent / "java" / source)
        self.command = [java, "-XX:TieredStopAtLevel=1", "-cp", f"{libraries}/*", program]
        self.command += arguments
        self.folder, self.stack = folder, ExitStack()

    def restart(self) -> None:
        self.stack.close()
        ready = self.folder / "ready"
        ready.unlink(missing_ok=True)
        process = servers.launch(self.stack, self.folder, self.command)
        servers.wait_until(ready.exists, process, self.folder, time.monotonic() + PATIENCE)


@dataclass
class Outcome:
    result: Json

    def figure(self, path: str) -> Any:
        section, name = path.split(".")
        return self.result["summary"][section].get(name)

    def says(self, text: str) -> bool:
        return any(text in reason for reason in self.result["reasons"])

    def has(self, **counts: int) -> bool:
        """Whether these are its counts of messages, and it passed or the machine was too busy."""
        is_sound = self.result["verdict"] in ("Passed", "Inconclusive")
        return is_sound and all(self.figure(f"messages.{it}") == counts[it] for it in counts)


class Checks:
    def __init__(self, server: JavaServer, url: str) -> None:
        self.server, self.url, self.have_failed = server, url, False

    def start(
        self, stack: ExitStack, groups: list[Json], phases: list[Json], url: str
    ) -> servers.Server:
        folder = self.server.folder
        spec = {
            "target": {"urls": [url or self.url]},
            "groups": groups,
            "phases": phases,
            "generators": {"replicas": 1},
        }
        test = {"apiVersion": "throng.dev/v1alpha1", "kind": "LoadTest", "spec": spec}
        (folder / "test.yaml").write_text(json.dumps(test | {"metadata": {"name": "interop"}}))
        for name in ("result.json", "throng.log"):
            (folder / name).unlink(missing_ok=True)
        command = [setting("THRONG_BIN"), "run", "test.yaml", "--output", "result.json"]
        return servers.launch(stack, folder, command, "throng.log")

    def finish(self, process: servers.Server) -> Outcome:
        process.wait(PATIENCE)
        result = self.server.folder / "result.json"
        if not result.exists():
            sys.exit(f"error: the run left no result\n{self.log()}")
        return Outcome(json.loads(result.read_text()))

    def log(self) -> str:
        return (self.server.folder / "throng.log").read_text()

    def run(self, groups: list[Json], phases: list[Json] | None = None, url: str = "") -> Outcome:
        with ExitStack() as stack:
            return self.finish(self.start(stack, groups, phases or publishing("1s"), url))

    def expect(self, name: str, outcome: Outcome, holds: Callable[[Outcome], bool]) -> None:
        is_right = holds(outcome)
        print(f"{'ok' if is_right else 'FAILED':6} {name}: {outcome.result['verdict']}")
        for reason in outcome.result["reasons"]:
            print(f"         {reason}")
        if not is_right:
            print(json.dumps(outcome.result["summary"]["messages"]))
        sys.stdout.flush()
        self.have_failed |= not is_right

    def restart_under_load(self, options: Json) -> None:
        """How long a server takes to come back is unknown, so the run is ended once it has."""
        again = {"reconnect": {"after": "100ms", "upTo": "500ms"}} | options
        groups = [group | again for group in pairs(4, {"every": "200ms"})]
        with ExitStack() as stack:
            process = self.start(stack, groups, publishing(f"{PATIENCE}s"), "")

            def wait_for(is_so: Callable[[], bool]) -> None:
                servers.wait_until(is_so, process, self.server.folder, time.monotonic() + PATIENCE)

            def received() -> int:
                words = self.log().replace(",", "").split()
                counts = [b for a, b in zip(words, words[1:], strict=False) if a == "received"]
                return int(counts[-1]) if counts and counts[-1].isdigit() else 0

            wait_for(lambda: received() > 0)
            self.server.restart()
            wait_for(lambda: "connections 8  dropped" in self.log())
            before = received()
            wait_for(lambda: received() >= before + 40)
            process.send_signal(signal.SIGINT)
            outcome = self.finish(process)
        dropped = outcome.figure("connections.dropped")
        self.expect(
            "clients come back after a restart, and hear again",
            outcome,
            lambda it: dropped >= 8 and it.figure("connections.reconnected") == dropped,
        )


@contextmanager
def checking(source: str, libraries: Path, arguments: list[str], url: str) -> Iterator[Checks]:
    """Starts a server for some checks, and exits with 1 after them if any has failed."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with tempfile.TemporaryDirectory() as folder:
        server = JavaServer(Path(folder), source, libraries, arguments)
        with server.stack:
            server.restart()
            checks = Checks(server, url)
            yield checks
    sys.exit(int(checks.have_failed))


def pairs(count: int, publish: Json, qos: int = 0) -> list[Json]:
    return [
        {"name": "senders", "count": count, "publish": [{"topic": "pair/{i}"} | publish]},
        {"name": "receivers", "count": count, "subscribe": [{"topic": "pair/{i}", "qos": qos}]},
    ]


def publishing(duration: str, drain: str = "10s") -> list[Json]:
    return [
        {"connect": {"over": "200ms", "timeout": "60s"}},
        {"publish": {"duration": duration, "drain": drain}},
        {"disconnect": {"over": "100ms"}},
    ]
