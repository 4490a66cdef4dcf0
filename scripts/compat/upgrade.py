"""The two halves of the upgrade check, on the cluster that kubectl points at.

Usage: upgrade.py before|after BINARY SNAPSHOT_FILE
"""

import json
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from common import MANIFESTS, Json, conclude, leaves, output, wait_for

OPERATOR = "throng-system"
OUR_KINDS = ["loadtest", "brokercluster", "experiment"]


def get(*arguments: str) -> Json:
    return json.loads(output("kubectl", "get", *arguments, "--output=json"))


def finish(manifest: str) -> None:
    """Applies a manifest, and waits for its brokers and for its tests to give figures."""
    names = output("kubectl", "apply", "-f", MANIFESTS / manifest, "--output=name").split()
    for name in names:
        is_broker = name.startswith("brokercluster")
        condition = "Ready" if is_broker else "Finished"
        output("kubectl", "wait", name, f"--for=condition={condition}", "--timeout=5m")
        status = get(name)["status"]
        # A busy machine makes a run Inconclusive, which is stored like any other.
        if not is_broker and status["verdict"] not in ("Passed", "Inconclusive"):
            sys.exit(f"error: {name} ended as {status['verdict']}: {status['reasons']}")
    wait_for("all pods to go but the two brokers'", lambda: len(get("pods")["items"]) == 2, 120)


def snapshot(throng: Path) -> dict[str, Json]:
    """What must stay as it is, by the name of its object."""
    found = {}
    for item in get(",".join([*OUR_KINDS, "statefulset", "pod", "configmap"]))["items"]:
        kind, metadata = item["kind"].lower(), item["metadata"]
        kept = {key: item[key] for key in ("spec", "status", "data", "binaryData") if key in item}
        kept |= {key: metadata.get(key) for key in ("uid", "generation", "deletionTimestamp")}
        name = f"{kind}/{metadata['name']}"
        if kind in ("loadtest", "experiment"):
            with tempfile.NamedTemporaryFile("r") as log:
                flags = [f"--raw-log={log.name}"] * ("rawLog" in item["spec"])
                kept["result"] = json.loads(output(throng, "result", name, *flags))
                kept["rawLog"] = Path(log.name).read_text()
        found[name] = kept
    return found


def has_reconciled(objects: list[str]) -> bool:
    """Whether only today's operator is left, and has given as many turns as there are objects."""
    pods = get("pods", "--namespace", OPERATOR)["items"]
    if not all(pod["spec"]["containers"][0]["image"].endswith(":today") for pod in pods):
        return False
    turns: Counter[str] = Counter()
    for pod in pods:
        path = f"/api/v1/namespaces/{OPERATOR}/pods/{pod['metadata']['name']}:8080/proxy/metrics"
        pattern = r'reconciles_total\{kind="(\w+)",outcome="ok"\} (\d+)'
        for kind, count in re.findall(pattern, output("kubectl", "get", "--raw", path)):
            turns[kind.lower()] += int(count)
    kinds = Counter(name.partition("/")[0] for name in objects)
    return all(turns[kind] >= kinds[kind] for kind in OUR_KINDS)


def changes(before: dict[str, Json], after: dict[str, Json]) -> Iterator[str]:
    """An object may gain fields, and must keep the values that it had."""
    for name in sorted(before.keys() | after.keys()):
        if name not in after:
            yield f"{name} is gone"
        elif name in before:
            values = dict(leaves(after[name]))
            for place, value in leaves(before[name]):
                if (found := values.get(place, "absent")) != value:
                    path = ".".join(map(str, place))
                    yield f"{name}: {path} was {str(value)[:80]}, and is {str(found)[:80]}"
        elif not name.partition("/")[2].startswith("afterwards"):
            yield f"{name} is new, so something ran again"


def main(half: str, throng: Path, file: Path) -> None:
    if half == "before":
        finish("before-upgrade.yaml")
        file.write_text(json.dumps(snapshot(throng)))
        return
    before = json.loads(file.read_text())
    wait_for("today's operator to see every object", lambda: has_reconciled(list(before)), 180)
    # This also gives a restart or a second run the time to show.
    finish("after-upgrade.yaml")
    breaks = list(changes(before, snapshot(throng)))
    if "cpuCores" not in get("loadtest/afterwards")["status"]["summary"].get("broker", {}):
        breaks.append("today's worker got no figures from the release's meter")
    conclude(breaks, f"All {len(before)} objects came through the upgrade whole")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
