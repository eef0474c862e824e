"""Hashes of the code that a job or a training runs: rephase's own, and the user's modules that a target imports."""

import ast
import importlib.util
import inspect
import os
import re
import site
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from rephase.files import digest, file_digest
from rephase.lab.config import target_nodes, target_of
from rephase.lab.running.own_code import own_digest
from rephase.solvers import registry

_WEIGHT_SUFFIXES = (".pt", ".pth", ".ckpt", ".safetensors", ".onnx", ".bin", ".tar", ".h5", ".npz", ".npy")
# An upgrade of one of these must not stop a training.
_NOT_THE_USERS = {*sys.stdlib_module_names, "rephase", "torch", "lightning", "pytorch_lightning", "numpy", "scipy"}
# Code with one of these words may reach a definition without naming it.
_REFLECTION = {
    "getattr",
    "globals",
    "vars",
    "__dict__",
    "__subclasses__",
    "__init_subclass__",
    "metaclass",
    "getmembers",
}

UserCode = dict[str, dict[str, str]]  # for each target, a hash of each definition and file of weights that it uses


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
        paths |= _user_modules([node["_target_"], getattr(module, "__name__", "")], ours).keys()
        paths |= {path for path in [getattr(module, "__file__", None)] if path}
        paths |= set(_weight_files(node).values())
        if _is_library(getattr(module, "__file__", None) or "."):  # whose imports are not followed
            ours.add("rephase")
    return [own_digest(ours, with_trial), *sorted(file_digest(Path(path)) for path in paths if os.path.isfile(path))]


def user_code(config: Any) -> UserCode:
    """Return hashes of the user's code behind the targets in `config`, for a training and its model.

    A change stops a training where it only repeats a job, so these are finer than `code_digests`. They leave out
    rephase, comments, layout, and the functions and classes that a target cannot reach.
    """
    code: UserCode = {}
    for place, node in target_nodes(config).items():
        name = node["path"] if node["_target_"].startswith("hydra.utils.get_") else node["_target_"]
        if name.partition(".")[0] in _NOT_THE_USERS:
            continue
        module = inspect.getmodule(target_of({"_target_": name}))
        modules = _user_modules([name, getattr(module, "__name__", "")], set())
        if module and module.__name__.partition(".")[0] not in _NOT_THE_USERS and getattr(module, "__file__", None):
            modules[str(module.__file__)] = module.__name__  # it may be installed, among the libraries
        weights = {} if place.startswith(".trainer") else _weight_files(node)  # a callback may write its file
        code.setdefault(name, {}).update(_reachable(modules, set(re.findall(r"\w+", repr(node)))))
        code[name] |= {f"the file in `{key}`": file_digest(Path(path))[:12] for key, path in weights.items()}
    return code


def changed_code(before: UserCode, now: UserCode) -> str:
    """Name the definitions that differ, under the targets that both have. Return "" if there is none."""
    pairs = [(before[target], now[target]) for target in before.keys() & now.keys()]
    edited = {name for old, new in pairs for name in old.keys() & new.keys() if old[name] != new[name]}
    return ", ".join(sorted(edited or {name for old, new in pairs for name in old.keys() ^ new.keys()}))


def _weight_files(node: Any) -> dict[str, str]:
    paths = {key: value for key, value in node.items() if isinstance(value, str) and value.endswith(_WEIGHT_SUFFIXES)}
    return {key: path for key, path in paths.items() if os.path.isfile(path)}


def _reachable(modules: dict[str, str], words: set[str]) -> dict[str, str]:
    """Return a hash of each definition that `words` name, directly or through another, by its dotted name."""
    waiting: dict[str, tuple[str, Any]] = {}
    for path, module in modules.items():
        imported = sys.modules.get(module) or object()
        waiting |= {f"{module}.{name}".rstrip("."): (name, x) for name, x in _definitions(path, imported).items()}
    found = {}
    while named := [key for key, (name, _) in waiting.items() if not name or name in words or words & _REFLECTION]:
        for key in named:
            found[key], mentioned = waiting.pop(key)[1]
            words = words | mentioned
    return dict(sorted(found.items()))


@cache  # by the `imported` module, since a sweep goes on with the code that it imported, whatever the file now holds
def _definitions(path: str, imported: object) -> dict[str, tuple[str, set[str]]]:
    """Return the hash and the words of each top-level name. Under "" is all that may have an effect of its own."""
    try:
        statements = ast.parse(Path(path).read_bytes()).body
    except (SyntaxError, ValueError):  # such as a compiled extension
        return {"": (file_digest(Path(path))[:12], set())}
    by_name: dict[str, list[Any]] = defaultdict(list)
    for node in (node for node in statements if not _is_docstring(node)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = (alias.asname or alias.name).partition(".")[0].strip("*")
                by_name[name].append([getattr(node, "module", None), getattr(node, "level", 0), alias])
        else:
            by_name[_defined_name(node)].append(node)
    words: dict[str, set[str]] = defaultdict(set)
    return {name: (digest(_syntax(nodes, words[name]))[:12], words[name]) for name, nodes in by_name.items()}


def _defined_name(node: ast.stmt) -> str:
    """Return the name that a statement defines, if that is all it does, and else ""."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.decorator_list:
        return node.name
    if isinstance(node, ast.Assign) and len(node.targets) == 1 and isinstance(target := node.targets[0], ast.Name):
        return "" if any(isinstance(part, ast.Call) for part in ast.walk(node)) else target.id
    return ""


def _syntax(node: Any, words: set[str]) -> Any:
    """Return a syntax tree as JSON, and add its words to `words`. Unlike ast.dump, it omits what a new Python adds."""
    if isinstance(node, list):
        return [_syntax(part, words) for part in node if not _is_docstring(part)]
    if isinstance(node, ast.AST):
        fields = {name: _syntax(value, words) for name, value in ast.iter_fields(node) if value not in (None, [])}
        return [type(node).__name__, fields]
    words.update(re.findall(r"\w+", node) if isinstance(node, str) else ())
    return ascii(node)


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _user_modules(names: list[str], ours: set[str]) -> dict[str, str]:
    """Return these modules and all that they import, even in a function, except for libraries: each name by its file.

    What they import from rephase is added to `ours`.
    """
    paths: dict[str, str] = {}
    while names:
        if (name := names.pop()).partition(".")[0] == "rephase":
            ours.add(name)
            continue
        for spec in _specs(name):
            if spec.has_location and spec.origin and spec.origin not in paths and not _is_library(spec.origin):
                paths[spec.origin] = spec.name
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
            names += [str(argument.value) for argument in node.args[:1] if isinstance(argument, ast.Constant)]
    return names
