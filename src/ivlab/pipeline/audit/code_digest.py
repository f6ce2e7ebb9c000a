"""Digests of the logic that a step runs. Comments, docstrings, layout and mtimes do not count.

Only `import` statements within the package are followed: not dynamic imports, and not the
versions of other packages, which provenance records separately. A user's function is named as
"file.py:function".
"""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from ivlab.artifacts.sources import PACKAGE, forget_edited, source
from ivlab.simulations.user_code import dependencies_of, without_docstrings

SPELLING = ("ctx", "kind", "type_comment")


@cache
def source_file(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != "ivlab" or not parts:
        return None
    base = PACKAGE.joinpath(*parts)
    candidates = (base.with_suffix(".py"), base / "__init__.py")
    return next((path for path in candidates if path.is_file()), None)


def _canonical(node: Any) -> str:
    """A syntax tree as text. Unlike `ast.dump`, it is the same under every version of Python."""
    if isinstance(node, list):
        return f"[{','.join(map(_canonical, node))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # versions differ in where they cut an f-string's text
        pieces: list[Any] = []
        for is_text, run in groupby(node.values, lambda part: isinstance(part, ast.Constant)):
            parts: list[Any] = list(run)
            pieces += filter(None, ["".join(part.value for part in parts)]) if is_text else parts
        return f"f{_canonical(pieces)}"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = (
        f"{name}={_canonical(value)}"
        for name, value in ast.iter_fields(node)
        if name not in SPELLING and value is not None and value != []
    )
    return f"{type(node).__name__}({','.join(fields)})"


@cache
def _parse(text: bytes) -> tuple[str, frozenset[str]]:
    """A digest of a file's logic, and the names that it imports."""
    try:
        tree = without_docstrings(ast.parse(text))
    except (SyntaxError, ValueError):  # importing it will say what is wrong
        return hashlib.sha256(text).hexdigest(), frozenset()
    imported: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported.update([node.module, *(f"{node.module}.{alias.name}" for alias in node.names)])
    return hashlib.sha256(_canonical(tree).encode()).hexdigest(), frozenset(imported)


def reached(modules: Iterable[str]) -> dict[str, Path]:
    """Those modules, and all of the package's that they import, with their files."""
    pending, files = list(modules), {}
    while pending:
        module = pending.pop()
        if module not in files and (path := source_file(module)):
            files[module] = path
            pending.extend(_parse(source(path))[1])
    return files


@cache
def _digest(modules: tuple[str, ...]) -> str:
    digest, users = hashlib.sha256(), dependencies_of(modules)
    for statements in users.code.values():
        digest.update(_canonical(statements).encode())
    for module, path in sorted(reached(modules + users.methods).items()):
        logic, imported = _parse(source(path))
        templates = sorted(path.parent.glob("templates/*.html")) if "jinja2" in imported else []
        digest.update(b"".join([module.encode(), logic.encode(), *map(source, templates)]))
    return digest.hexdigest()[:16]


def code_digest(modules: Iterable[str]) -> str:
    return _digest(tuple(modules))


def look_again() -> None:
    """Let later digests see any edits made since this process first read the files."""
    if forget_edited():
        _digest.cache_clear()
        source_file.cache_clear()
