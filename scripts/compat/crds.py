"""Finds what today's CustomResourceDefinitions would drop or refuse of the release's."""

from collections.abc import Iterator
from pathlib import Path

import yaml  # type: ignore[import-untyped]
from common import Json, output

UPPER_LIMITS = {"maximum", "maxLength", "maxItems", "maxProperties"}
LOWER_LIMITS = {"minimum", "minLength", "minItems", "minProperties"}
# Keywords that only refuse values, and so may go.
RESTRICTIONS = UPPER_LIMITS | LOWER_LIMITS | {"enum", "pattern"}
NESTED = {"items", "additionalProperties"}


def crd_breaks(throng: Path, released: Path) -> Iterator[str]:
    today = {crd["metadata"]["name"]: crd for crd in yaml.safe_load_all(output(throng, "crds"))}
    for file in sorted((released / "crds").glob("*.yaml")):
        old = yaml.safe_load(file.read_text())
        name = old["metadata"]["name"]
        if name in today:
            yield from definition_breaks(old["spec"], today[name]["spec"])
        else:
            yield f"the CRD {name} is gone"


def definition_breaks(old: Json, new: Json) -> Iterator[str]:
    kind = old["names"]["kind"]
    if old["scope"] != new["scope"] or not old["names"].items() <= new["names"].items():
        yield f"{kind}: its names or its scope changed"
    served = {version["name"]: version for version in new["versions"] if version["served"]}
    for before in old["versions"]:
        after = served.get(before["name"])
        if after is None:
            yield f"{kind}: {before['name']} is not served"
            continue
        if not before["subresources"].items() <= after.get("subresources", {}).items():
            yield f"{kind}: its subresources changed"
        for column in before["additionalPrinterColumns"]:
            if column not in after.get("additionalPrinterColumns", []):
                yield f"{kind}: the column {column['name']} changed or is gone"
        schemas = [version["schema"]["openAPIV3Schema"] for version in (before, after)]
        yield from schema_breaks(kind, *schemas)


def schema_breaks(path: str, old: Json, new: Json) -> Iterator[str]:
    for name, schema in old.get("properties", {}).items():
        if name in new.get("properties", {}):
            yield from schema_breaks(f"{path}.{name}", schema, new["properties"][name])
        else:
            yield f"{path}.{name} is gone"
    for keyword in sorted((old.keys() | new.keys()) - {"properties", "description"}):
        before, after = old.get(keyword), new.get(keyword)
        if keyword in NESTED and isinstance(before, dict) and isinstance(after, dict):
            yield from schema_breaks(f"{path}[]", before, after)
        elif not admits_as_much(keyword, before, after):
            yield f"{path}: {keyword} was {before}, and is {after}"


def admits_as_much(keyword: str, old: Json, new: Json) -> bool:
    if old == new or (new is None and keyword in RESTRICTIONS):
        return True
    if keyword == "required":
        return set(new or []) <= set(old or [])
    if keyword == "x-kubernetes-validations":
        return {it["rule"] for it in new or []} <= {it["rule"] for it in old or []}
    if old is None:
        return False
    if keyword == "enum":
        return set(old) <= set(new)
    return bool(new > old if keyword in UPPER_LIMITS else keyword in LOWER_LIMITS and new < old)
