"""Holds today's binary to what the release's was seen to do.

Usage: binary.py check|record BINARY RELEASED_TREE

What a binary does is written as facts, one to a line. Today's may have more, but no fewer.
"""

import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from common import MANIFESTS, RECORDED, conclude, output, run, shape
from metrics import operator_facts, worker_facts
from results import comparison_facts, field_facts, record_results, report_facts, table_facts

from crds import crd_breaks

FACTS = RECORDED / "facts.txt"
PLANNED_SIZES = ["clients", "messages", "deliveries", "trials"]
OPTION = re.compile(r"(?m)^ +(?:(-\w), )?(--[\w-]+)( <.*?>)?(.*(?:\n {10,}.*)*)")


def command_facts(throng: Path) -> Iterator[str]:
    listed = output(throng, "-h").partition("Commands:\n")[2].partition("\n\n")[0]
    commands = [name for name in re.findall(r"(?m)^  (\S+)", listed) if name != "help"]
    for words in [[], *([name] for name in commands)]:
        command = " ".join(["throng", *words])
        # Without the caller's variables, whose values the help would show.
        text = output(throng, *words, "-h", env={})
        usage = re.findall(r"(?m)^Usage: (.*)", text)[0]
        yield f"{command} requires {usage.count('<')} values"
        yield f"{command} with an unknown flag exits with {run(throng, *words, '--x').returncode}"
        for short, flag, value, description in OPTION.findall(text):
            yield f"{command} {flag} takes {'a' if value else 'no'} value"
            if short:
                yield f"{command} {flag} is also {short}"
            for variable in re.findall(r"\[env: (\w+)", description):
                yield f"{command} {flag} is also ${variable}"
            # A default with a space in it is a sentence, which may be reworded.
            for default in re.findall(r"\[default: (\S+)\]", description):
                yield f"{command} {flag} is {default} by default"
        for choices in re.findall(r"\[possible values: (.*?)\]", text):
            yield from (f"{command} takes the value {choice}" for choice in choices.split(", "))


def manifest_facts(throng: Path, released: Path) -> Iterator[str]:
    # `plan` checks a BrokerCluster only beside a test.
    any_test = (MANIFESTS / "failed.yaml").read_text()
    for file in sorted((released / "manifests").rglob("*.yaml")):
        text = file.read_text()
        if re.search(r"(?m)^kind: (LoadTest|Experiment)$", text):
            planned = run(throng, "plan", file, "--json")
        elif re.search(r"(?m)^kind: BrokerCluster$", text):
            planned = run(throng, "plan", "-", "--json", stdin=f"{text}\n---\n{any_test}")
        else:
            continue
        # It refuses a field that it does not know, so a plan means that all were read.
        if planned.returncode == 0:
            plan = json.loads(planned.stdout)
            sizes = [f"{plan[size]} {size}" for size in PLANNED_SIZES if size in plan]
            yield f"{file.relative_to(released)} is valid, with {', '.join(sizes)}"
        yield from shape("plan --json", planned.stdout)
    quickstart = released / "manifests/quickstart.yaml"
    yield f"plan, as text, exits with {run(throng, 'plan', quickstart).returncode}"
    for command in ["plan", "run", "report"]:
        yield f"{command} of an empty file exits with {run(throng, command, os.devnull).returncode}"


def facts(throng: Path, released: Path, expected: set[str]) -> set[str]:
    metrics = {fact for fact in expected if fact.startswith("metric ")}
    of_operator = {fact for fact in metrics if fact.startswith("metric throng_operator_")}
    return {
        *command_facts(throng),
        *manifest_facts(throng, released),
        *field_facts(throng),
        *report_facts(throng),
        *table_facts(throng),
        *comparison_facts(throng),
        *worker_facts(throng, metrics - of_operator),
        *operator_facts(throng, of_operator),
    }


def main(action: str, throng: Path, released: Path) -> None:
    if action == "record":
        record_results(throng)
        FACTS.write_text("".join(f"{fact}\n" for fact in sorted(facts(throng, released, set()))))
        return
    expected = set(FACTS.read_text().splitlines())
    lost = sorted(expected - facts(throng, released, expected))
    breaks = [*crd_breaks(throng, released), *(f"no longer so: {fact}" for fact in lost)]
    conclude(breaks, f"The CRDs hold, and all {len(expected)} facts about the binary")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
