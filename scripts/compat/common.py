"""What the parts of scripts/check-compat share."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
MANIFESTS = ROOT / "scripts/compat/manifests"
# What the release's binary wrote, and what it was seen to do.
RECORDED = ROOT / "scripts/compat/released"

Json = Any
# The keys and positions that lead to a value in a JSON document.
Place = tuple[str | int, ...]
T = TypeVar("T")


def output(*command: str | Path, cwd: Path = ROOT, env: Mapping[str, str] | None = None) -> str:
    """What a command prints. If it fails, so does the check."""
    done = subprocess.run(command, cwd=cwd, env=env, stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(f"error: `{' '.join(map(str, command))}` ended with status {done.returncode}")
    return done.stdout


def run(*command: str | Path, stdin: str = "") -> subprocess.CompletedProcess[str]:
    """Runs a command that may fail."""
    return subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=120)


def wait_for(what: str, attempt: Callable[[], T | None], seconds: float = 60) -> T:
    deadline = time.monotonic() + seconds
    while not (found := attempt()):
        if time.monotonic() > deadline:
            sys.exit(f"error: waited {seconds} s for {what}")
        time.sleep(0.25)
    return found


def leaves(value: Json, place: Place = ()) -> Iterator[tuple[Place, Json]]:
    """Every value that holds no other, with its place."""
    if isinstance(value, dict | list) and value:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*place, key))
    else:
        yield place, value


def shape(command: str, text: str) -> Iterator[str]:
    """The fields of a command's JSON, each with its type."""
    for place, value in leaves(json.loads(text)) if text else []:
        if value not in (None, [], {}):
            kind = {str: "text", bool: "a flag"}.get(type(value), "a number")
            path = "".join("[]" if isinstance(key, int) else f".{key}" for key in place)
            yield f"{command} has {path}, {kind}"


def conclude(breaks: Iterable[str], success: str) -> None:
    listed = [f"  - {line}" for line in breaks]
    if listed:
        sys.exit("\n".join(["error: these promises of the release are broken:", *listed]))
    print(success)
