"""Which of a user's code a job's functions can reach, found without running any of it.

All that runs on import counts, in their files and in the neighbours that those import. Only a plain
function that nothing names is left out, so that one estimator's edit spares the others.
"""

import ast
import os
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
    """What some of a user's functions rest on.

    Attributes:
        folders: Where their imports are looked for, in order.
        code: By file, the statements that count.
        imports: The files that are imported by a plain name, each with that name.
        methods: The modules of ours that they use.
    """

    folders: list[Path]
    code: dict[Path, list[ast.stmt]]
    imports: list[tuple[str, Path]]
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


def importable(file: Path) -> tuple[Path, str]:
    """The folder from which a file is imported, and its dotted name if it is part of a package."""
    folder = Path(os.path.abspath(file)).parent  # noqa: PTH100
    words = [file.stem]
    while folder != Path.cwd() and folder.name.isidentifier() and (folder / "__init__.py").exists():
        folder, words = folder.parent, [folder.name, *words]
    return folder, ".".join(words)


def _imported(statement: ast.stmt) -> Iterator[tuple[str, int]]:
    """Dotted names, each with the number of dots before it."""
    for node in ast.walk(statement):
        if isinstance(node, ast.Import):
            yield from ((alias.name, 0) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield ".".join(filter(None, [node.module, alias.name])), node.level


def _run_by(name: str, folder: Path) -> list[Path]:
    """The files that importing a dotted name from a folder runs."""
    words, files = name.split("."), []
    for depth in range(1, len(words) + 1):
        base = folder.joinpath(*words[:depth])
        files += [path for path in (base / "__init__.py", Path(f"{base}.py")) if path.is_file()][:1]
    return files


def _name(file: Path) -> str:
    return file.parent.name if file.stem == "__init__" else file.stem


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


def dependencies_of(modules: Iterable[str]) -> Needed:
    """For those of a step's modules that are named as "file.py:function".

    They are taken together, since one of the files may call what another defines.
    """
    entries = [each.rsplit(":", 1) for each in modules if ":" in each]
    files = [Path(os.path.abspath(file)) for file, _ in entries]  # noqa: PTH100
    homes = list(map(importable, files))
    folders = [*(file.parent for file in files), *(folder for folder, _ in homes), Path.cwd()]
    files += [path for folder, name in homes for path in _run_by(name, folder)[:-1]]
    bodies = {file: _statements(file) for file in files}
    named, ours, imports = {function for _, function in entries}, set[str](), []
    kept: set[ast.stmt] = set()
    while reached := [
        (file, statement)
        for file, body in bodies.items()
        for statement in body
        if statement not in kept
        and (not _is_inert(statement) or vars(statement)["name"] in named or named & INDIRECT)
    ]:
        for file, statement in reached:
            kept.add(statement)
            named.update(_words(statement))
            for name, level in _imported(statement):
                top, found = name.partition(".")[0], []
                if level:
                    found = _run_by(name, file.parents[min(level, len(file.parents)) - 1])
                elif top == "ivlab":
                    ours.update([name, name.rpartition(".")[0]])
                elif top not in sys.stdlib_module_names:
                    nearest = sorted(folders, key=lambda folder: folder != file.parent)
                    found = next(filter(None, (_run_by(name, each) for each in nearest)), [])
                    imports += [(top, path) for path in found[:1] if _name(path) == top]
                bodies |= {path: _statements(path) for path in found if path not in bodies}
    if ours:
        public = [name for name in ivlab.__all__ if name in named or named & INDIRECT]
        ours.update(f"ivlab.{ivlab._HOMES[name]}" for name in public)
    code = {file: [each for each in body if each in kept] for file, body in bodies.items()}
    return Needed(list(dict.fromkeys(folders)), code, imports, tuple(sorted(ours)))
