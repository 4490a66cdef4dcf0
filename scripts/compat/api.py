"""Compares the libraries' public API with the release's.

Usage: api.py RELEASED_TREE CACHE_FOLDER

It calls rustdoc itself, on the dependencies that clippy has checked. Through cargo, another
set of features would have them all checked again, for each of the two trees.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import ROOT, Json, conclude, output
from signatures import Api, changed_signatures

# Each uses only those before it.
LIBRARIES = ["throng-model", "throng-loadgen", "throng-operator"]
# The same as in scripts/lint, which leaves it nothing to do.
CLIPPY = ["clippy", "--workspace", "--all-targets", "--features", "throng-fuzz/targets"]
RUSTDOC_JSON = ["-Zunstable-options", "--output-format=json"]
RUSTDOC_JSON += ["--document-private-items", "--document-hidden-items"]


class Workspace:
    """A tree's libraries, and the checked crates that they use."""

    def __init__(self, tree: Path, command: list[str], *lints: str) -> None:
        flags = ["--locked", "--quiet", "--message-format=json-render-diagnostics", *lints]
        checked = dict(checked_crates(output("cargo", *command, *flags, cwd=tree)))
        metadata = cargo_metadata(tree, "--filter-platform=host-tuple")
        self.packages = libraries_in(metadata)
        ours = {package["id"] for package in self.packages}
        nodes = [node for node in metadata["resolve"]["nodes"] if node["id"] in ours]
        used = [crate for node in nodes for crate in node["deps"] if crate["pkg"] in checked]
        self.externs = {crate["name"]: checked[crate["pkg"]] for crate in used}
        self.versions = sorted({crate["pkg"] for crate in used} - ours)
        self.folders = sorted({file.parent for file in checked.values()})

    def run(self, tool: list[str], package: Json, externs: dict[str, Path], folder: Path) -> bool:
        target = next(target for target in package["targets"] if "lib" in target["kind"])
        command = [*tool, target["src_path"], "--crate-name", target["name"], "--crate-type=lib"]
        command += ["--edition", target["edition"], "--cap-lints=allow", f"--out-dir={folder}"]
        command += [f'--cfg=feature="{name}"' for name in features(package, "default")]
        command += [f"-Ldependency={found}" for found in [folder, *self.folders]]
        externs = self.externs | externs
        externs.pop(target["name"], None)
        command += [f"--extern={name}={file}" for name, file in externs.items()]
        # JSON is an unstable output of rustdoc.
        variables = {"RUSTC_BOOTSTRAP": "1", "CARGO_PKG_VERSION": package["version"]}
        return subprocess.run(command, cwd=ROOT, env=os.environ | variables).returncode == 0

    def document(self, package: Json, externs: dict[str, Path], folder: Path) -> bool:
        rustdoc = ["rustdoc", *RUSTDOC_JSON, f"--crate-version={package['version']}"]
        return self.run(rustdoc, package, externs, folder)

    def document_other(self, packages: list[Json], folder: Path) -> bool:
        """Documents another tree's libraries, on this one's dependencies."""
        externs: dict[str, Path] = {}
        for package in packages[:-1]:
            if not self.run(["rustc", "--emit=metadata"], package, externs, folder):
                return False
            name = crate_name(package["name"])
            externs[name] = folder / f"lib{name}.rmeta"
        return all(self.document(package, externs, folder) for package in packages)


def cargo_metadata(tree: Path, flag: str) -> Json:
    return json.loads(output("cargo", "metadata", "--format-version=1", "--locked", flag, cwd=tree))


def libraries_in(metadata: Json) -> list[Json]:
    by_name = {package["name"]: package for package in metadata["packages"]}
    return [by_name[name] for name in LIBRARIES]


def crate_name(package: str) -> str:
    return package.replace("-", "_")


def features(package: Json, name: str) -> Iterator[str]:
    if name in package["features"]:
        yield name
        for implied in package["features"][name]:
            yield from features(package, implied)


def checked_crates(messages: str) -> Iterator[tuple[str, Path]]:
    """Each package's metadata or macros. What was built in full is for build scripts."""
    for message in map(json.loads, messages.splitlines()):
        if message["reason"] != "compiler-artifact" or message["profile"]["test"]:
            continue
        kinds, file = message["target"]["kind"], Path(message["filenames"][0])
        if "proc-macro" in kinds or (file.suffix == ".rmeta" and {"lib", "rlib"} & set(kinds)):
            yield message["package_id"], file


def documents(folder: Path) -> list[Path]:
    return [folder / f"{crate_name(name)}.json" for name in LIBRARIES]


def released_documents(tree: Path, today: Workspace, cache: Path) -> list[Path]:
    inputs = [output("rustc", "--version"), *today.versions, *RUSTDOC_JSON]
    folder = cache / f"rustdoc-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    if not all(file.exists() for file in documents(folder)):
        folder.mkdir(parents=True, exist_ok=True)
        packages = libraries_in(cargo_metadata(tree, "--no-deps"))
        with tempfile.TemporaryDirectory(dir=cache) as name:
            scratch = Path(name)
            if not today.document_other(packages, scratch):
                print("The release does not build on today's dependencies; checking its own")
                check = ["check", "--package", LIBRARIES[-1], f"--target-dir={scratch}/target"]
                if not Workspace(tree, check).document_other(packages, scratch):
                    sys.exit("error: rustdoc failed on the release")
            for file in documents(scratch):
                file.rename(folder / file.name)
    return documents(folder)


def unhidden(package: Json, folder: Path) -> Json:
    """A copy with the old names shown, since cargo-semver-checks takes hiding for removal.

    Only those in compat.rs, so that hiding anything else is still a break.
    """
    source = Path(package["manifest_path"]).parent / "src"
    copy = shutil.copytree(source, folder / package["name"])
    for file in copy.glob("compat.rs"):
        file.write_text(file.read_text().replace("#[doc(hidden)]", ""))
    library = next(target for target in package["targets"] if "lib" in target["kind"])
    return package | {"targets": [library | {"src_path": str(copy / "lib.rs")}]}


def passes_semver_checks(released: Path, today: Path) -> bool:
    # As a minor release, so that no change of the version number excuses a break.
    command = ["cargo-semver-checks", "semver-checks", "--release-type=minor"]
    command += [f"--baseline-rustdoc={released}", f"--current-rustdoc={today}"]
    return subprocess.run(command).returncode == 0


def main(tree: Path, cache: Path) -> None:
    today = Workspace(ROOT, CLIPPY, "--", "-D", "warnings")
    old = released_documents(tree, today, cache)
    with tempfile.TemporaryDirectory() as name:
        packages = [unhidden(package, Path(name)) for package in today.packages]
        if not all(today.document(package, {}, Path(name)) for package in packages):
            sys.exit("error: rustdoc failed")
        new = documents(Path(name))
        breaks = []
        for library, before, after in zip(LIBRARIES, old, new):
            if not passes_semver_checks(before, after):
                breaks.append(f"{library}: see what cargo-semver-checks says above")
        changes, count = changed_signatures(Api(old), Api(new))
    conclude(breaks + changes, f"The API holds, with all {count} signatures, fields and traits")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
