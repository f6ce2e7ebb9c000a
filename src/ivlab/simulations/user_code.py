"""The part of a user's code on which a job's results depend, found without running any of it.

Design note
-----------
Why. A stored chunk is current as long as the digest of its code is unchanged. A user often keeps
the design and all the estimators in one file. If the digest covered that whole file, adding an
estimator would redo all the others. The digest is needed while the workflow is planned, when the
user's code must not run, so this module reads syntax trees.

The rule. Every top-level statement counts, in the files of the job's functions and in the
neighbouring files that those import, because importing a file runs it. There are two exceptions. A
plain `def` and an import only bind a name, so each counts only if code that counts mentions that
name. Comments and docstrings never count.

The truth. Replications depend on a design's `truth` only if an estimator is given its points, `at`,
or if there is a truth per draw, which names `data`. Otherwise it counts for the summary alone.

The search. Start from the names of the job's functions. Take every statement that counts, note the
names that it mentions and read the files that it imports. Repeat until no statement is added.

Which way it errs. Counting too much only redoes some work, whereas counting too little leaves a
stale result. So a name is matched by its spelling alone, in any file and scope, and among the
words of strings, such as a model's formula. Code that mentions one of the `INDIRECT_ACCESS` names
makes every function count.

What it does not see. Installed libraries are not followed; provenance records versions separately.
Data files, and modules imported by a computed name, are noticed while the job runs, by
`opened_files`. The imports are resolved here by our own rule, so `loading.open_folders` checks that
Python resolves them to the same files. Whatever else is missed is left to `recheck`.

The same search tells the workflow which files to watch, and the archive which files to pack.
"""

import ast
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import ivlab
from ivlab.source_code.digest import without_docstrings
from ivlab.source_code.sources import read_once

# Code that uses one of these may call a function without naming it.
INDIRECT_ACCESS = {
    "__dict__",
    "__globals__",
    "__import__",
    "attrgetter",
    "eval",
    "exec",
    "getattr",
    "globals",
    "importlib",
    "inspect",
    "locals",
    "methodcaller",
    "runpy",
    "sys",
    "vars",
}
# Where a syntax node keeps a name: that of a variable, of an attribute, of a definition or an
# import, of the module in `from ... import`, and the text of a string.
NAME_FIELDS = ("id", "attr", "name", "module", "value")
WORD = re.compile(r"\w+")


@dataclass(frozen=True)
class Dependencies:
    """What some of a user's functions rest on.

    Attributes:
        folders: Where their imports are looked for, in order.
        code: By file, the top-level statements that count. The order enters the digest.
        imports: The user's files that are imported by an absolute name, each after that name.
        ivlab_modules: The dotted names in ivlab that they use. Modules among them are digested.
    """

    folders: list[Path]
    code: dict[Path, list[ast.stmt]]
    imports: list[tuple[str, Path]]
    ivlab_modules: tuple[str, ...]


def dependencies_of(modules: Iterable[str]) -> Dependencies:
    """Find what the user's functions in a step depend on, by the search described above.

    Args:
        modules: A step's code. Entries of the form "file.py:function" are the user's, and the
            others are ignored. They are taken together, since one of the files may call what
            another defines.
    """
    entries = [module.rsplit(":", 1) for module in modules if ":" in module]
    files = [_absolute(file) for file, _ in entries]

    folders = [file.parent for file in files]
    package_inits = []
    for file in files:
        import_folder, dotted_name = importable(file)
        folders.append(import_folder)
        package_inits += _files_run_by_import(dotted_name, import_folder)[:-1]
    folders.append(Path.cwd())

    search = _Search(
        folders=list(dict.fromkeys(folders)), mentioned={function for _, function in entries}
    )
    search.read(files + package_inits)
    search.run()
    return Dependencies(search.folders, search.code(), search.imports, search.ivlab_modules())


@dataclass
class _Search:
    """The state of the search. All but `folders` grow as it goes on.

    Attributes:
        folders: Where imports are looked for, in order.
        mentioned: The job's functions, and every name in the statements that count.
        statements: By file read so far, all its top-level statements.
        counted: Those of the statements that count.
        imports: As in `Dependencies`.
        ivlab_imports: The dotted names that are imported from ivlab.
        parameters: The names of the parameters of the functions that count.
    """

    folders: list[Path]
    mentioned: set[str]
    statements: dict[Path, list[ast.stmt]] = field(default_factory=dict)
    counted: set[ast.stmt] = field(default_factory=set)
    imports: list[tuple[str, Path]] = field(default_factory=list)
    ivlab_imports: set[str] = field(default_factory=set)
    parameters: set[str] = field(default_factory=set)

    def read(self, files: Iterable[Path]) -> None:
        for file in files:
            if file in self.statements:
                continue
            self.statements[file] = _top_level_statements(file)

            # An import runs the user's file, whether or not anything uses the name that it binds.
            for statement in self.statements[file]:
                if isinstance(statement, ast.Import | ast.ImportFrom):
                    for imported in _imports_in(statement):
                        if not imported.is_of_ivlab:
                            self._follow(imported, file)

    def run(self) -> None:
        """Count statements, round by round, until a round adds none."""
        while True:
            pending = self._pending()
            if not pending:
                return

            for file, statement in pending:
                self.counted.add(statement)
                self.mentioned.update(_names_in(statement))
                self.parameters.update(_parameters_in(statement))
                for imported in _imports_in(statement):
                    self._follow(imported, file)

    def code(self) -> dict[Path, list[ast.stmt]]:
        """By file, the statements that count, in the file's own order."""
        code = {}
        for file, statements in self.statements.items():
            code[file] = [statement for statement in statements if statement in self.counted]
        return code

    def ivlab_modules(self) -> tuple[str, ...]:
        """What is imported from ivlab, and the modules behind names such as `ivlab.sieve_iv`."""
        if not self.ivlab_imports:
            return ()

        # ivlab imports its public names lazily, so no import statement leads to their modules.
        modules = {f"ivlab.{ivlab._HOMES[name]}" for name in ivlab.__all__ if self._may_use(name)}
        return tuple(sorted(self.ivlab_imports | modules))

    def _may_use(self, name: str) -> bool:
        return name in self.mentioned or not self.mentioned.isdisjoint(INDIRECT_ACCESS)

    def _pending(self) -> list[tuple[Path, ast.stmt]]:
        """The statements that should count and do not yet, each after its file."""
        pending = []
        for file, statements in self.statements.items():
            for statement in statements:
                if statement in self.counted:
                    continue
                name = _only_binds(statement)
                is_needed_truth = name == "truth" and self._truth_enters_replications(statement)
                if name is None or self._may_use(name) or is_needed_truth:
                    pending.append((file, statement))
        return pending

    def _truth_enters_replications(self, truth: ast.stmt) -> bool:
        if "at" in self.parameters:
            return True

        # Under another name, its own parameters are out of sight.
        is_renamed = isinstance(truth, ast.ImportFrom) and truth.names[0].asname is not None
        return is_renamed or "data" in _parameters_in(truth)

    def _follow(self, imported: "_Import", importer: Path) -> None:
        """Read the user's files that an import in the file `importer` would run."""
        name = imported.name
        top_name = name.partition(".")[0]

        if imported.leading_dots > 0:
            depth = min(imported.leading_dots, len(importer.parents))
            self.read(_files_run_by_import(name, importer.parents[depth - 1]))
        elif imported.is_of_ivlab:
            # The last part may be a module, or a name within the module before it.
            self.ivlab_imports.update([name, name.rpartition(".")[0]])
        elif top_name not in sys.stdlib_module_names:
            files = self._locate(name, importer)
            # A folder without `__init__.py` has no file of its own for Python to resolve.
            if files and _module_name(files[0]) == top_name:
                self.imports.append((top_name, files[0]))
            self.read(files)

    def _locate(self, name: str, importer: Path) -> list[Path]:
        """The files that an absolute import runs, or none if it is of an installed library.

        The importer's own folder is tried first, if it is one of the `folders`.
        """
        for folder in sorted(self.folders, key=lambda folder: folder != importer.parent):
            files = _files_run_by_import(name, folder)
            if files:
                return files
        return []


def _top_level_statements(file: Path) -> list[ast.stmt]:
    try:
        tree = ast.parse(read_once(file.resolve()))
    except (OSError, SyntaxError, ValueError):  # importing it will say what is wrong
        return []

    # `import a, b` becomes two statements, so that each can count by itself.
    statements: list[ast.stmt] = []
    for statement in without_docstrings(tree).body:
        if isinstance(statement, ast.Import):
            statements += [ast.Import([alias]) for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                statements.append(ast.ImportFrom(statement.module, [alias], statement.level))
        else:
            statements.append(statement)
    return statements


def _only_binds(statement: ast.stmt) -> str | None:
    """The name, if the statement only defines a function or imports. Otherwise None."""
    if isinstance(statement, ast.Import | ast.ImportFrom):
        alias = statement.names[0]
        if alias.name == "*" or getattr(statement, "module", None) == "__future__":
            return None
        return alias.asname or alias.name.partition(".")[0]

    if not isinstance(statement, ast.FunctionDef):
        return None

    # Decorators and default values run on import. Python calls a module's `__getattr__` unasked.
    calls_in_signature = any(isinstance(node, ast.Call) for node in ast.walk(statement.args))
    if statement.decorator_list or calls_in_signature or statement.name.startswith("__"):
        return None
    return statement.name


def _names_in(statement: ast.stmt) -> Iterator[str]:
    """Every identifier within a statement, and every word of its strings."""
    for node in ast.walk(statement):
        for field_name in NAME_FIELDS:
            text = getattr(node, field_name, None)
            if isinstance(text, str):
                yield from WORD.findall(text)


def _parameters_in(statement: ast.stmt) -> set[str]:
    return {node.arg for node in ast.walk(statement) if isinstance(node, ast.arg)}


class _Import(NamedTuple):
    """For `from ..a import b`, the name is "a.b" and there are two leading dots."""

    name: str
    leading_dots: int

    @property
    def is_of_ivlab(self) -> bool:
        return self.leading_dots == 0 and self.name.partition(".")[0] == "ivlab"


def _imports_in(statement: ast.stmt) -> Iterator[_Import]:
    """The imports within a statement, at any depth."""
    for node in ast.walk(statement):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield _Import(alias.name, 0)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if node.module else alias.name
                yield _Import(name, node.level)


def _absolute(file: str | Path) -> Path:
    """An absolute path without "..". Unlike `Path.resolve`, it does not follow links."""
    return Path(os.path.abspath(file))  # noqa: PTH100


def importable(file: Path) -> tuple[Path, str]:
    """The folder from which a file is imported, and the dotted name by which.

    For kit/designs/one.py these are kit/designs and "one". But if kit and kit/designs are packages,
    they are kit's parent and "kit.designs.one". The working folder is never taken for a package.
    """
    folder = _absolute(file).parent
    parts = [file.stem]
    while folder != Path.cwd() and folder.name.isidentifier() and (folder / "__init__.py").exists():
        parts.insert(0, folder.name)
        folder = folder.parent
    return folder, ".".join(parts)


def _files_run_by_import(name: str, folder: Path) -> list[Path]:
    """The files that importing a dotted name from a folder runs, with the outermost first."""
    files = []
    base = folder
    for part in name.split("."):
        base = base / part
        package_init = base / "__init__.py"
        module_file = Path(f"{base}.py")
        if package_init.is_file():
            files.append(package_init)
        elif module_file.is_file():
            files.append(module_file)
    return files


def _module_name(file: Path) -> str:
    return file.parent.name if file.stem == "__init__" else file.stem
