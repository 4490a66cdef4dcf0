"""Records result files, and notes what a binary makes of them."""

import copy
import csv
import io
import json
import signal
import socket
import subprocess
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from common import MANIFESTS, RECORDED, Json, Place, leaves, run, shape

RAW_LOG = RECORDED / "faults.csv"
# The manifests whose results are recorded, each with the verdict that it is there for.
VERDICTS = {
    "faults": "Passed",
    "failed": "Failed",
    "refused": "Error",
    "interrupted": "Aborted",
    "sweep": "Passed",
    "search": "Passed",
}
FORMATS = ["text", "html", "json", "junit", "markdown", "hdr"]
TABLES = ["summary", "timeseries", "usage", "clients", "estimates"]
COMPARISONS = [("faults", "failed"), ("faults", "interrupted"), *zip(VERDICTS, VERDICTS)]


def record_results(throng: Path) -> None:
    for name, verdict in VERDICTS.items():
        file = RECORDED / f"{name}.json"
        command = [str(throng), "run", f"{MANIFESTS}/{name}.yaml", f"--output={file}"]
        command += [f"--raw-log={RAW_LOG}"] * (name == RAW_LOG.stem)
        with socket.socket() as refusing:
            refusing.bind(("127.0.0.1", 0))
            if verdict == "Error":
                command.append(f"--target=mqtt://127.0.0.1:{refusing.getsockname()[1]}")
            running = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            if verdict == "Aborted":
                time.sleep(4)
                running.send_signal(signal.SIGINT)
            running.wait()
        result = json.loads(file.read_bytes())
        if result["verdict"] != verdict:
            sys.exit(f"error: {name} is {result['verdict']}, not {verdict}: {result['reasons']}")
        file.write_text(json.dumps(result, separators=(",", ":")) + "\n")


def report_facts(throng: Path) -> Iterator[str]:
    for name in VERDICTS:
        report = ("report", str(RECORDED / f"{name}.json"), "--format")
        for form in FORMATS:
            done = run(throng, *report, form)
            if done.returncode == 0 and done.stdout.strip():
                yield f"report {name}.json works as {form}"
        # The refusal lists the charts.
        charts = run(throng, *report, "svg").stderr.strip().partition("choose from ")[2]
        for number, chart in enumerate(filter(None, charts.split(", "))):
            # The page has drawn them all, so one is enough to try the format.
            if number > 0 or "<svg" in run(throng, *report, "svg", "--chart", chart).stdout:
                yield f"report {name}.json has the chart {chart}"


def table_facts(throng: Path) -> Iterator[str]:
    """A checksum of each column, over all results. New columns change none of them."""
    for table in TABLES:
        rows: list[dict[str, str]] = []
        for name in [RAW_LOG.stem] if table == "clients" else VERDICTS:
            flags = ["--format=csv", f"--table={table}"]
            flags += [f"--raw-log={RAW_LOG}"] * (table == "clients")
            text = run(throng, "report", RECORDED / f"{name}.json", *flags).stdout
            rows += csv.DictReader(io.StringIO(text))
        for column in rows[0] if rows else []:
            checksum = zlib.crc32(json.dumps([row[column] for row in rows]).encode())
            yield f"report --table {table} has {column}, with the checksum {checksum:08x}"


def comparison_facts(throng: Path) -> Iterator[str]:
    for pair in COMPARISONS:
        files = [RECORDED / f"{name}.json" for name in pair]
        compare: list[str | Path] = ["compare", *files, "--tolerance=latency.ack.p99=10%"]
        status = run(throng, *compare).returncode
        yield f"compare {pair[0]}.json {pair[1]}.json exits with {status}"
        yield from shape("compare --json", run(throng, *compare, "--json").stdout)


def field_facts(throng: Path) -> Iterator[str]:
    """The fields that the binary reads.

    It passes over a field that it does not know, so it reads those in which it refuses nonsense.
    Types recur, so only one field is tried for each pair of a name and its parent's.
    """
    tried: set[tuple[str, str]] = set()
    for file in sorted(RECORDED.glob("*.json"), key=lambda it: (it.stat().st_size, it.name)):
        result = json.loads(file.read_bytes())
        if refuses(throng, result):
            continue
        kind = result.get("kind", "LoadTest")
        for place, _ in leaves(result):
            names = [kind, *(key for key in place if isinstance(key, str))]
            pairs = set(zip(names, names[1:]))
            if not pairs <= tried:
                tried |= pairs
                if refuses(throng, with_nonsense(result, place)):
                    yield f"result field {'.'.join(names)} is read"


def with_nonsense(result: Json, place: Place) -> Json:
    changed = holder = copy.deepcopy(result)
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = [[[[None]]]]
    return changed


def refuses(throng: Path, result: Json) -> bool:
    return run(throng, "report", "-", "--format=json", stdin=json.dumps(result)).returncode == 2
