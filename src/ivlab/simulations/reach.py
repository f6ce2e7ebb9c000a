"""Which of a user's code a function can reach, found without running any of it.

All that runs on import counts, in its file and in the neighbours that it imports. Only a plain
function that nothing names is left out, so that one estimator's edit spares the others.
"""

import ast
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import ivlab
from ivlab.artifacts.sources import source

# Code that uses one of these may call a function without naming it.
INDIRECT = {"globals", "locals", "vars", "getattr", "eval", "exec", "__dict__", "__import__"}
INDIRECT |= {"sys", "importlib", "inspect", "runpy", "attrgetter", "methodcaller", "__globals__"}


@dataclass(frozen=True)
class Needed:
    """`files` are by the name they are imported under. `methods` are modules of ours."""

    files: dict[str, Path]
    code: list[list[ast.stmt]]
    methods: tuple[str, ...]


def without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node, clean=False) is not None :]
    return tree


def _statements(path: Path) -> list[ast.stmt]:
    try:
        return without_docstrings(ast.parse(source(path.resolve()))).body
    except (OSError, SyntaxError, ValueError):  # importing it will say what is wrong
        return []


def _imported(node: ast.AST, package: list[str]) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else []
        base += filter(None, [node.module])
        yield from (".".join([*base, alias.name]) for alias in node.names)


def _neighbours(name: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """The files that importing a dotted name runs."""
    words = name.split(".")
    if words[0] not in {*sys.stdlib_module_names, "ivlab"}:
        for depth in range(1, len(words) + 1):
            base = folder.joinpath(*words[:depth])
            found = [path for path in (base / "__init__.py", Path(f"{base}.py")) if path.is_file()]
            yield from ((".".join(words[:depth]), path) for path in found[:1])


def _words(node: ast.AST) -> Iterator[str]:
    for part in ast.walk(node):
        for field in ("id", "attr", "name", "module", "value"):
            if isinstance(word := getattr(part, field, None), str):
                yield from word.split(".")


def _is_inert(statement: ast.stmt) -> bool:
    """Whether all that the statement does is to give a function its name."""
    if not isinstance(statement, ast.FunctionDef) or statement.decorator_list:
        return False
    calls = (isinstance(node, ast.Call) for node in ast.walk(statement.args))
    return not (statement.name.startswith("__") or any(calls))


def needed_by(file: Path, function: str) -> Needed:
    files, bodies = {file.stem: file}, {file: _statements(file)}
    named, ours = {function}, set[str]()
    kept: set[ast.stmt] = set()
    while reached := [
        (name, statement)
        for name, path in files.items()
        for statement in bodies[path]
        if statement not in kept
        and (not _is_inert(statement) or vars(statement)["name"] in named or named & INDIRECT)
    ]:
        for name, statement in reached:
            kept.add(statement)
            named.update(_words(statement))
            package = name.split(".")[: None if files[name].stem == "__init__" else -1]
            for imported in (x for node in ast.walk(statement) for x in _imported(node, package)):
                if imported.partition(".")[0] == "ivlab":
                    ours.update([imported, imported.rpartition(".")[0]])
                for dotted, path in _neighbours(imported, file.parent):
                    if dotted not in files:
                        files[dotted], bodies[path] = path, _statements(path)
    if ours:
        public = [name for name in ivlab.__all__ if name in named or named & INDIRECT]
        ours.update(f"ivlab.{ivlab._HOMES[name]}" for name in public)
    code = [[each for each in bodies[files[name]] if each in kept] for name in sorted(files)]
    return Needed(files, code, tuple(sorted(ours)))


def files_of(code: Iterable[str]) -> set[Path]:
    """The user's files behind those of a step's modules that are named as "file.py:function"."""
    named = (each.rsplit(":", 1) for each in code if ":" in each)
    return {path for file, name in named for path in needed_by(Path(file), name).files.values()}
