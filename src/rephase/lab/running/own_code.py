"""Which of rephase's own files a job runs, going by their imports."""

import ast
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import rephase
from rephase.files import digest, file_digest
from rephase.solvers import registry

_SUFFIXES = (".py", ".yaml", ".safetensors", ".npz")
# These only show, store or launch what a job computed.
_NEVER = ("_conf", "_experiments", "cli", "listening", "lab/reporting", "lab/tracking", "lab/papers", "lab/training")
# The code around a solver imports these too, but runs them only for a config that names them.
_ONLY_IF_NAMED = ("solvers/", "networks/", "lab/running/models.py")
_WITH_WEIGHTS = "networks/predictors.py"


@cache
def package_digest() -> str:
    """Return a hash of all of rephase's code, presets and weights."""
    return _digest_of(name for name in _all_files() if not name.startswith(("_conf/", "_experiments/")))


def own_digest(names: Iterable[str], with_trial: bool = False) -> str:
    """Return a hash of the files behind these dotted names. `with_trial` adds those that pose and solve a recording."""
    files = set[str]().union(*(_closure(_file_of(name), ()) for name in names))
    if "solvers/auto/__init__.py" in files:  # it may ask the restorer even where it needs no first stage
        files |= _closure(_WITH_WEIGHTS, ())
    if with_trial:
        files |= _closure("lab/running/trial.py", _ONLY_IF_NAMED) | _closure("solvers/base.py", ())
    return _digest_of(files)


def _root() -> Path:
    return Path(rephase.__file__).parent


@cache
def _all_files() -> frozenset[str]:
    paths = (path for path in _root().rglob("*") if path.suffix in _SUFFIXES and path.is_file())
    return frozenset(path.relative_to(_root()).as_posix() for path in paths)


def _file_of(name: str) -> str:
    """Return the module that defines a dotted name which starts with rephase."""
    parts = name.split(".")[1:]
    stems = ("/".join(parts[:depth]) for depth in range(len(parts), 0, -1))
    files = (file for stem in stems for file in (f"{stem}.py", f"{stem}/__init__.py"))
    return next((file for file in files if file in _all_files()), "__init__.py")


@cache
def _closure(start: str, barriers: tuple[str, ...]) -> frozenset[str]:
    found, waiting = set[str](), [start]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += [needed for needed in _needs(file) if not needed.startswith((*_NEVER, *barriers))]
    return frozenset(found)


@cache
def _needs(file: str) -> list[str]:
    """Return the files that this one imports or reads."""
    if file == "__init__.py":  # the top-level functions reach the whole library
        return [file for file in _all_files() if not file.startswith("lab/")]
    if not file.endswith(".py"):
        return []
    needs = [_file_of(name) for name in _imports(ast.parse((_root() / file).read_bytes()))]
    if "solvers/registry.py" in needs and file != "solvers/base.py":  # there, only `init` names a method
        needs += [_file_of(registry.target(name)) for name in registry.names()]
    if file == _WITH_WEIGHTS:
        needs += [file for file in _all_files() if file.startswith("networks/") and file.endswith(".safetensors")]
    return needs


def _imports(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        names = (f"{node.module}.{x.name}" if isinstance(node, ast.ImportFrom) else x.name for x in node.names)
        yield from (name for name in names if name.partition(".")[0] == "rephase")
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imports(child)


def _digest_of(files: Iterable[str]) -> str:
    return digest({file: _file_digest(file) for file in sorted(files)})


@cache
def _file_digest(file: str) -> str:
    return file_digest(_root() / file)
