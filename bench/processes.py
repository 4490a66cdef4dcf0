"""Programs under measurement, and the Mosquitto that they load."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Self

CORES = sorted(os.sched_getaffinity(0))[:2]
GENERATOR, BROKER = {CORES[0]}, {CORES[-1]}
# A new one for each broker, below the source ports, so that no run meets an earlier one's sockets.
PORTS = count(12000)


def wait_until(holds: Callable[[], bool], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A program on some of the cores. Its figures include its children's."""

    def __init__(self, command: Sequence[object], cores: set[int], log: Path | None = None) -> None:
        self.log = log
        self.popen = subprocess.Popen(
            ["taskset", "-c", ",".join(map(str, cores)), *map(str, command)],
            stdin=subprocess.DEVNULL,
            stdout=log.open("w") if log else subprocess.PIPE,
            stderr=subprocess.STDOUT if log else None,
            text=True,
        )
        self.pids = [self.popen.pid]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        if self.popen.poll() is None:
            self.popen.send_signal(signal.SIGKILL)
        self.popen.wait()

    def check(self) -> None:
        if self.popen.poll() is not None:
            raise RuntimeError(f"{self.popen.args!r} ended: {self.said()[-2000:]}")

    def said(self) -> str:
        return self.log.read_text() if self.log else ""

    def lines(self) -> Iterator[str]:
        yield from self.popen.stdout or ()

    def adopt(self, children: int) -> None:
        def found() -> bool:
            self.check()
            listed = subprocess.run(["pgrep", "-P", str(self.popen.pid)], capture_output=True)
            self.pids[1:] = map(int, listed.stdout.split())
            return len(self.pids) > children

        wait_until(found, "its workers")

    def cpu(self) -> float:
        """Seconds, in user space and in the kernel."""
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids)

    def resident(self, field: str = "VmRSS") -> int:
        """KiB."""
        return sum(kibibytes(f"/proc/{pid}/status", field) for pid in self.pids)

    def descriptors(self) -> int:
        """Those of the process that has the most. The size is their number from Linux 6.2."""
        self.check()
        return max(os.stat(f"/proc/{pid}/fd").st_size for pid in self.pids)


def kibibytes(file: str, field: str) -> int:
    lines = map(str.split, Path(file).read_text().splitlines())
    return next(int(words[1]) for words in lines if words[0] == field + ":")


class Mosquitto(Process):
    def __init__(self, work: Path, cores: set[int] = BROKER, tls: bool = False) -> None:
        self.port = next(PORTS)
        lines = [
            "user root",
            "allow_anonymous true",
            "set_tcp_nodelay true",
            "log_dest none",
            "sys_interval 1",
            "max_inflight_messages 0",
            f"listener {self.port} 127.0.0.1",
        ]
        if tls:
            lines += [f"certfile {work}/broker.crt", f"keyfile {work}/broker.key"]
        config = work / f"{self.port}.conf"
        config.write_text("\n".join(lines) + "\n")
        super().__init__(["mosquitto", "-c", config], cores, config.with_suffix(".log"))
        wait_until(lambda: is_listening(self.port), "Mosquitto", 10)

    def watch(self, topic: str, form: str, seconds: int) -> Process:
        where = ["-h", "127.0.0.1", "-p", self.port, "-W", seconds]
        return Process(["stdbuf", "-oL", "mosquitto_sub", *where, "-t", topic, "-F", form], BROKER)
