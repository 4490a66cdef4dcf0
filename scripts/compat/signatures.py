"""Compares the types in two versions of an API, which cargo-semver-checks does not.

A type of ours may have been moved or renamed. Its counterpart is what its public path leads to
today or, if it had none, what stands in its place in a signature.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from common import Json

# In a signature, a type of ours is the path of its definition between these marks.
OURS = re.compile("«(.*?)»")
# A field's, method's or trait's name, and its signature.
Member = tuple[str, str]


class Api:
    """The rustdoc JSON of several crates. An item is known by the path of its definition."""

    def __init__(self, files: list[Path]) -> None:
        self.crates = [Crate(self, json.loads(file.read_bytes())) for file in files]
        self.items = {
            crate.definition(key): (crate, item)
            for crate in self.crates
            for key, item in crate.index.items()
            if key in crate.paths and item["crate_id"] == 0 and "module" not in item["inner"]
        }

    def exports(self) -> dict[str, str]:
        """The definition that each public path leads to."""
        found = (crate.exports(crate.root, crate.root["name"]) for crate in self.crates)
        return {path: item for exports in found for path, item in exports if item in self.items}

    def members(self, definition: str) -> dict[str, str]:
        crate, item = self.items[definition]
        return dict(crate.members(item))


class Crate:
    def __init__(self, api: Api, document: Json) -> None:
        self.api, self.index, self.paths = api, document["index"], document["paths"]
        self.root = self.item(document["root"])

    def item(self, key: int) -> Json:
        return self.index[str(key)]

    def definition(self, key: int | str) -> str:
        return "::".join(self.paths[str(key)]["path"])

    def exports(self, module: Json, prefix: str) -> Iterator[tuple[str, str]]:
        for item in map(self.item, module["inner"]["module"]["items"]):
            source = item["inner"].get("use", item)
            if item["visibility"] != "public":
                continue
            path = prefix if source.get("is_glob") else f"{prefix}::{source['name']}"
            target = self.index.get(str(source["id"]))
            if target and "module" in target["inner"]:
                yield from self.exports(target, path)
            else:
                yield path, self.definition(source["id"])

    def members(self, item: Json) -> Iterator[Member]:
        [(kind, inner)] = item["inner"].items()
        yield "", Writer(self, {}).item(item)
        if kind == "struct":
            yield from self.fields(inner["kind"], "")
        for variant in map(self.item, inner.get("variants", [])):
            yield f"::{variant['name']}", "variant"
            yield from self.fields(variant["inner"]["variant"]["kind"], f"::{variant['name']}")
        for method in map(self.item, inner.get("items", [])):
            yield f"::{method['name']}", Writer(self, {}).item(method)
        for block in map(self.item, inner.get("impls", [])):
            yield from self.implemented(block["inner"]["impl"])

    def fields(self, shape: Json, variant: str) -> Iterator[Member]:
        if isinstance(shape, str):
            return
        [keys] = shape.values()
        for field in map(self.item, keys["fields"] if isinstance(keys, dict) else keys):
            if variant or field["visibility"] == "public":
                yield f"{variant}.{field['name']}", Writer(self, {}).item(field)

    def implemented(self, block: Json) -> Iterator[Member]:
        if block["blanket_impl"] or block["is_synthetic"]:
            return
        own = Writer(self, {}).type(block["for"])
        writer, items = Writer(self, {"Self": own}), list(map(self.item, block["items"]))
        if block["trait"]:
            types = [writer.item(item) for item in items if "assoc_type" in item["inner"]]
            yield f": impl {writer.path(block['trait'])} for {own}", ", ".join(sorted(types))
            return
        for item in items:
            if item["visibility"] == "public":
                yield f"::{item['name']}", writer.generics(block["generics"]) + writer.item(item)


class Writer:
    """Writes types much as Rust does, with aliases resolved and no names of lifetimes."""

    def __init__(self, crate: Crate, bound: dict[str, str]) -> None:
        self.crate, self.bound = crate, bound

    def item(self, item: Json) -> str:
        [(kind, inner)] = item["inner"].items()
        if kind == "function":
            start = "async fn" if inner["header"]["is_async"] else "fn"
            return start + self.generics(inner["generics"]) + self.function(inner["sig"])
        if kind == "struct_field":
            return self.type(inner)
        if "type" in inner:
            return self.type(inner["type"])
        return f"{kind}{self.generics(inner['generics'])}"

    def type(self, written: Json) -> str:
        if written is None:
            return "()"
        [(kind, inner)] = written.items()
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "primitive" | "generic":
                return self.bound.get(inner, str(inner))
            case "borrowed_ref":
                lifetime = "'static " * (inner["lifetime"] == "'static")
                return f"&{lifetime}{'mut ' * inner['is_mutable']}{self.type(inner['type'])}"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "tuple":
                return f"({', '.join(map(self.type, inner))})"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                return "dyn " + " + ".join(self.path(it["trait"]) for it in inner["traits"])
            case "function_pointer":
                return f"fn{self.function(inner['sig'])}"
            case "qualified_path":
                return f"{self.type(inner['self_type'])}::{inner['name']}"
        raise ValueError(f"rustdoc has a kind of type that this does not know: {kind}")

    def path(self, path: Json) -> str:
        name, arguments = self.crate.definition(path["id"]), self.arguments(path["args"])
        if name in self.crate.api.items:
            crate, item = self.crate.api.items[name]
            if alias := item["inner"].get("type_alias"):
                types = [it for it in alias["generics"]["params"] if "type" in it["kind"]]
                defaults = [Writer(crate, {}).type(it["kind"]["type"]["default"]) for it in types]
                given = arguments + defaults[len(arguments) :]
                bound = {it["name"]: value for it, value in zip(types, given)}
                return Writer(crate, bound).type(alias["type"])
            name = f"«{name}»"
        return f"{name}<{', '.join(arguments)}>" if arguments else name

    def arguments(self, arguments: Json) -> list[str]:
        if not arguments:
            return []
        if call := arguments.get("parenthesized"):
            return [self.type({"tuple": call["inputs"]}), self.type(call["output"])]
        listed = arguments["angle_bracketed"]
        texts = [self.type(it["type"]) for it in listed["args"] if "type" in it]
        texts += [it["const"]["expr"] for it in listed["args"] if "const" in it]
        for constraint in listed["constraints"]:
            [(kind, value)] = constraint["binding"].items()
            text = self.type(value["type"]) if kind == "equality" else self.bounds(value)
            texts.append(f"{constraint['name']} = {text}")
        return texts

    def bounds(self, bounds: list[Json]) -> str:
        traits = [self.path(it["trait_bound"]["trait"]) for it in bounds if "trait_bound" in it]
        return " + ".join(traits + ["'static"] * ({"outlives": "'static"} in bounds))

    def generics(self, generics: Json) -> str:
        limits = [
            (parameter["name"], kind["bounds"])
            for parameter in generics["params"]
            if (kind := parameter["kind"].get("type")) and not kind["is_synthetic"]
        ]
        for predicate in generics["where_predicates"]:
            if limit := predicate.get("bound_predicate"):
                limits.append((self.type(limit["type"]), limit["bounds"]))
        texts = [f"{name}: {self.bounds(bounds)}" for name, bounds in limits if bounds]
        return f"<{', '.join(texts)}>" if texts else ""

    def function(self, signature: Json) -> str:
        inputs = ", ".join(self.type(written) for _, written in signature["inputs"])
        return f"({inputs}) -> {self.type(signature['output'])}"


def counterparts(old: Api, new: Api) -> dict[str, str]:
    """Today's definition for each of the release's that a user could reach."""
    exports = new.exports()
    pairs = {item: exports[path] for path, item in old.exports().items() if path in exports}
    waiting = list(pairs)
    while waiting:
        item = waiting.pop()
        members = new.members(pairs[item])
        for name, signature in old.members(item).items():
            for before, after in zip(OURS.findall(signature), OURS.findall(members.get(name, ""))):
                if before not in pairs:
                    pairs[before] = after
                    waiting.append(before)
    return pairs


def changed_signatures(old: Api, new: Api) -> tuple[list[str], int]:
    """The changes, and how many members were compared."""
    pairs, exports, count = counterparts(old, new), new.exports(), 0
    changes = [f"{path} is gone" for path in old.exports() if path not in exports]

    def as_today(text: str) -> str:
        return OURS.sub(lambda found: f"«{pairs.get(found[1], found[1])}»", text)

    for item, counterpart in pairs.items():
        members = new.members(counterpart)
        for name, signature in old.members(item).items():
            # An impl that names a private type or trait was of no use to anyone outside.
            if not set(OURS.findall(name)) <= pairs.keys():
                continue
            count += 1
            found = members.get(as_today(name))
            if found is None:
                changes.append(f"{item}{name} is gone")
            elif found != as_today(signature):
                changes.append(f"{item}{name} was `{as_today(signature)}`, and is `{found}`")
    return [OURS.sub(r"\1", change) for change in changes], count
