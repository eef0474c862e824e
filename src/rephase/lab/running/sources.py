"""Hashes of the code that a job runs: rephase's own, and the user's modules that a target imports."""

import ast
import importlib.util
import inspect
import os
import site
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from rephase.files import file_digest
from rephase.lab.config import target_nodes, target_of
from rephase.lab.running.own_code import own_digest
from rephase.solvers import registry

_WEIGHT_SUFFIXES = (".pt", ".pth", ".ckpt", ".safetensors", ".onnx", ".bin", ".tar", ".h5", ".npz", ".npy")


def code_digests(config: Any, *also: str, with_trial: bool = False) -> list[str]:
    """Return hashes of the code behind the targets in `config`, and of the weight files that a user's targets name.

    `also` and `with_trial` are further code of rephase's, as in `own_digest`.
    """
    paths, ours = set[str](), set(also)
    for node in target_nodes(config).values():
        if node["_target_"].startswith("rephase."):
            ours |= {node["_target_"], *(registry.target(x) for x in registry.names() if x == node.get("init"))}
            continue
        module = inspect.getmodule(target_of(node))
        paths |= _user_modules([node["_target_"], getattr(module, "__name__", "")], ours)
        paths |= {path for path in [getattr(module, "__file__", None)] if path}
        paths |= {value for value in node.values() if isinstance(value, str) and value.endswith(_WEIGHT_SUFFIXES)}
        if _is_library(getattr(module, "__file__", None) or "."):  # whose imports are not followed
            ours.add("rephase")
    return [own_digest(ours, with_trial), *sorted(file_digest(Path(path)) for path in paths if os.path.isfile(path))]


def _user_modules(names: list[str], ours: set[str]) -> set[str]:
    """Return the files of these modules and of all that they import, even in a function, except for libraries.

    What they import from rephase is added to `ours`.
    """
    paths: set[str] = set()
    while names:
        if (name := names.pop()).partition(".")[0] == "rephase":
            ours.add(name)
            continue
        for spec in _specs(name):
            if spec.has_location and spec.origin and spec.origin not in paths and not _is_library(spec.origin):
                paths.add(spec.origin)
                names += _imported_names(Path(spec.origin), spec.parent or "")
    return paths


def _specs(name: str) -> Iterator[ModuleSpec]:
    """Yield the spec of each package and module along a dotted name, without importing any."""
    top, *parts = name.split(".")
    with suppress(ImportError, ValueError, KeyError):
        spec = importlib.util.find_spec(top)
        while spec:
            yield spec
            folders = spec.submodule_search_locations
            spec = PathFinder.find_spec(f"{spec.name}.{parts.pop(0)}", folders) if parts and folders else None


def _is_library(path: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(path).resolve().is_relative_to(Path(folder).resolve()) for folder in folders)


def _imported_names(path: Path, package: str) -> list[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # such as a compiled extension
        return []
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names += [str(each.value) for each in node.args[:1] if isinstance(each, ast.Constant)]
    return names
