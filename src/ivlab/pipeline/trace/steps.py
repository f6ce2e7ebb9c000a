"""The functions that made a result, each with its place in the source and its settings."""

import ast
import inspect
import json
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from ivlab.pipeline.audit.code_digest import source_file
from ivlab.pipeline.audit.lineage import ancestors
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.paths import is_chunk


def steps(audit: Audit, path: Path, without: Collection[Path]) -> Iterator[str]:
    """Lines for the step that made a result, and then for each step before it."""
    described = set()
    for result, record in ancestors(path, without).items():
        # The lineage already says which file was downloaded, and where it is published.
        if record["rule"] == "download":
            continue

        # A chunk's arguments only say which replications it holds.
        arguments = {} if is_chunk(result) else record["arguments"]
        settings = tuple(
            f"  {key}: {json.dumps(value, ensure_ascii=False)}"
            for key, value in (record["settings"] | arguments).items()
        )

        function = named_function(audit, record["modules"][0], record["function"])
        step = (f"rule {record['rule']}: {function}", *settings)
        if step not in described:
            described.add(step)
            yield from step


def named_function(audit: Audit, home: str, name: str) -> str:
    """Where a function is, as "draw, design.py:12", found by reading its file without running it.

    Args:
        audit: The audit, which knows where an archive has put a user's file.
        home: The dotted name of a module of ours, or a user's file.
        name: The function's name there.
    """
    file = source_file(home) or audit.withheld.place(home)
    if not file.is_file():
        return f"{name}, in {home}, which is not here"

    line = _line_that_defines(name, file)
    if line is None:
        return f"{name}, in {file.resolve()}, which does not define it at its top level"
    return f"{name}, {file.resolve()}:{line}"


def our_function(function: Callable) -> str:
    """The same for a function of ivlab's that has been imported."""
    code = inspect.unwrap(function).__code__
    return f"{function.__name__}, {code.co_filename}:{code.co_firstlineno}"


def _line_that_defines(name: str, file: Path) -> int | None:
    """The line of the last top-level statement that defines, assigns or imports the name."""
    try:
        statements = ast.parse(file.read_bytes()).body
    except (SyntaxError, ValueError):
        return None

    for statement in reversed(statements):
        match statement:
            case ast.FunctionDef() | ast.ClassDef():
                names = [statement.name]
            case ast.Assign():
                names = [ast.unparse(target) for target in statement.targets]
            case ast.ImportFrom():
                names = [alias.asname or alias.name for alias in statement.names]
            case _:
                names = []
        if name in names:
            return statement.lineno

    return None
