"""Digests of the logic that a step runs. Comments, docstrings, layout and mtimes do not count.

Only `import` statements within the package are followed: not dynamic imports, and not the
versions of other packages, which provenance records separately.
"""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from ivlab.artifacts.project import PACKAGE


def source_file(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != "ivlab" or not parts:
        return None
    base = PACKAGE.joinpath(*parts)
    candidates = (base.with_suffix(".py"), base / "__init__.py")
    return next((path for path in candidates if path.is_file()), None)


@cache
def _parse(module: str) -> tuple[str, frozenset[str]]:
    """A module's logic as text, with any templates that it renders, and what it imports."""
    path = source_file(module)
    if path is None:
        return "", frozenset()
    tree = ast.parse(path.read_bytes())
    imported: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported.update([node.module, *(f"{node.module}.{alias.name}" for alias in node.names)])
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node, clean=False) is not None :]
    templates = sorted(path.parent.glob("templates/*")) if "jinja2" in imported else []
    logic = ast.dump(tree) + "".join(file.read_text(encoding="utf-8") for file in templates)
    return logic, frozenset(filter(source_file, imported))


def code_digest(modules: Iterable[str]) -> str:
    pending, reached = list(modules), set()
    while pending:
        module = pending.pop()
        if module not in reached:
            reached.add(module)
            pending.extend(_parse(module)[1])
    logic = "".join(module + _parse(module)[0] for module in sorted(reached))
    return hashlib.sha256(logic.encode()).hexdigest()[:16]
