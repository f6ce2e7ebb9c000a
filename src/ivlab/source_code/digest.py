"""The digest of a module's logic, which the audit and the cache of compiled code both go by.

It covers the module's syntax tree and those of all our modules that it imports, directly or not.
Comments, docstrings, layout and clock times do not count.
"""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ivlab.source_code.sources import PACKAGE, read_once

# Fields of a syntax tree that say how something was spelt, and not what it does.
SPELLING_FIELDS = ("ctx", "kind", "type_comment")

# Fields of a statement that hold further statements, or clauses that do.
BLOCK_FIELDS = ("body", "orelse", "finalbody", "handlers", "cases")

# 64 bits are ample to notice an edit, and short enough to print.
DIGEST_LENGTH = 16


class ParsedFile(NamedTuple):
    """The SHA-256 of a file's logic, and every dotted name that it may import as a module."""

    digest: str
    imports: frozenset[str]


def logic_digest(modules: Iterable[str], users_code: Iterable[list[ast.stmt]] = ()) -> str:
    """A text that changes whenever the logic of these modules of ours does.

    Args:
        modules: Dotted names. Any that is not one of our modules is ignored.
        users_code: More logic to cover, as the statements of each of a user's files.
    """
    digest = hashlib.sha256()

    for statements in users_code:
        digest.update(_canonical(statements).encode())

    for module, path in sorted(imported_files(modules).items()):
        parsed = _parse(read_once(path))
        digest.update(module.encode())
        digest.update(parsed.digest.encode())

        # The templates are part of the logic of the module that fills them in.
        if "jinja2" in parsed.imports:
            for template in sorted(path.parent.glob("templates/*.html")):
                digest.update(read_once(template))

    return digest.hexdigest()[:DIGEST_LENGTH]


def imported_files(modules: Iterable[str]) -> dict[str, Path]:
    """The file of each of these modules, and of each of ours that they import, directly or not."""
    files = {}
    pending = list(modules)

    while pending:
        module = pending.pop()
        path = source_file(module)
        if path is None or module in files:
            continue

        files[module] = path
        pending.extend(_parse(read_once(path)).imports)

    return files


@cache
def source_file(module: str) -> Path | None:
    """The file of one of our modules, found without importing it. Any other name gives None."""
    package, *inner_names = module.split(".")
    if package != "ivlab" or not inner_names:
        return None

    base = PACKAGE.joinpath(*inner_names)
    for path in (base.with_suffix(".py"), base / "__init__.py"):
        if path.is_file():
            return path

    return None


def without_docstrings(tree: ast.Module) -> ast.Module:
    """Remove the docstrings from a syntax tree, in place, and return it."""
    for node in _statements_in(tree):
        if not isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            continue
        if ast.get_docstring(node, clean=False) is not None:
            node.body = node.body[1:]
    return tree


def _statements_in(tree: ast.Module) -> list[ast.AST]:
    """The tree and its statements at any depth. Unlike `ast.walk`, this enters no expression."""
    nodes: list[ast.AST] = [tree]
    for node in nodes:  # the list grows as it is read
        for field in BLOCK_FIELDS:
            nodes.extend(getattr(node, field, ()))
    return nodes


@cache
def _parse(text: bytes) -> ParsedFile:
    try:
        tree = without_docstrings(ast.parse(text))
    except (SyntaxError, ValueError):
        # The job that imports the file will say what is wrong with it.
        return ParsedFile(hashlib.sha256(text).hexdigest(), frozenset())

    imports: set[str] = set()
    for node in _statements_in(tree):
        if isinstance(node, ast.Import):
            imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            # In `from a import b`, b may be a module itself.
            imports.add(node.module)
            imports.update(f"{node.module}.{alias.name}" for alias in node.names)

    digest = hashlib.sha256(_canonical(tree).encode()).hexdigest()
    return ParsedFile(digest, frozenset(imports))


def _canonical(node: object) -> str:
    """A syntax tree as text. Unlike `ast.dump`, it is the same under every version of Python."""
    if isinstance(node, list):
        return f"[{','.join(map(_canonical, node))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return f"f{_canonical(_f_string_pieces(node))}"
    if not isinstance(node, ast.AST):
        return ascii(node)

    # Newer versions of Python add fields, which are empty in code that older ones accept.
    fields = []
    for name, value in ast.iter_fields(node):
        is_empty = value is None or value == []
        if not is_empty and name not in SPELLING_FIELDS:
            fields.append(f"{name}={_canonical(value)}")

    return f"{type(node).__name__}({','.join(fields)})"


def _f_string_pieces(node: ast.JoinedStr) -> list[str | ast.expr]:
    """An f-string's texts and fields. Neighbouring texts are joined, as versions cut them apart."""
    pieces: list[str | ast.expr] = []
    text = ""

    for part in node.values:
        if isinstance(part, ast.Constant):
            text += str(part.value)
            continue

        if text:
            pieces.append(text)
            text = ""
        pieces.append(part)

    if text:
        pieces.append(text)

    return pieces
