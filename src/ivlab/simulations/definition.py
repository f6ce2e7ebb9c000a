"""A simulation as the config defines it. Nothing here runs a user's code, or imports much.

An estimator's *spec* is its entry in the config, such as {"function": "ols", "trim": 0.1}. The
*home* of a function is where its code is: the dotted name of a module of ours, or a user's file.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import ivlab
from ivlab.errors import InputError
from ivlab.montecarlo.measure_names import is_built_in

# A value for each key of the grid.
Cell = dict[str, Any]
# One entry under `simulations:` in the config, with the `DEFAULTS` filled in.
Definition = dict[str, Any]

DEFAULTS = {"grid": {}, "runtime": 60, "mem_mb": 2000, "precision": 0.005}

# The keys that say how to summarise the replications. See `options`.
SUMMARY_OPTIONS = ("measures", "level", "alpha", "reference")

# What an estimator may return, and every chunk has a column for.
FIELDS = ("estimate", "std_error", "lower", "upper", "p_value")

# The names that no key of a grid may have.
RESERVED = (
    # The columns of a chunk.
    "replication",
    "estimator",
    *FIELDS,
    "failure",
    "warning",
    # The columns of the summary.
    "measure",
    "value",
    "mc_se",
    "replications",
    "failures",
    # The keywords that an estimator can ask for.
    "rng",
    "at",
)

# The keys of a spec that say which code to run. Its other keys are the estimator's settings.
CODE_KEYS = {"file", "function", "method"}

DESIGNS = sorted(path.stem for path in Path(__file__).parent.glob("designs/[a-z]*.py"))

# The public functions by their short names, such as "sieve" for `sieve_iv`.
METHODS = {
    name.rpartition("_")[0]: name for name in ivlab.__all__ if name.endswith(("_iv", "_bounds"))
}

MAX_FOLDER_NAME = 40  # characters, before any digest


class DefinitionError(InputError):
    """A fault in a simulation's files or settings, which no other draw would mend."""


def user_simulations(config: Mapping[str, Any]) -> dict[str, Definition]:
    """The config's simulations by name, with their defaults. What is set to null is left out."""
    definitions = {}
    for name, settings in _without_nulls(config.get("simulations")).items():
        definition: Definition = DEFAULTS | _without_nulls(settings)
        definition["estimators"] = _without_nulls(settings["estimators"])
        definitions[name] = definition
    return definitions


def _without_nulls(section: Mapping[Any, Any] | None) -> dict[str, Any]:
    return {str(key): value for key, value in (section or {}).items() if value is not None}


def simulation_name(settings: Mapping[str, Any]) -> str:
    """The name of the simulation to which a job belongs.

    The job's argument is called `study`, although elsewhere a study is an analysis of a user's
    data. Results in format 1 store it under that key, so it stays.
    """
    return settings["study"]


def cells_of(grid: Any) -> list[Cell]:
    """Every combination of a grid's values. For a list of grids, the cells of each in turn.

    Examples:
        >>> cells_of({"n": [50, 200], "rho": 0.5})
        [{'n': 50, 'rho': 0.5}, {'n': 200, 'rho': 0.5}]
        >>> cells_of({})
        [{}]
    """
    if isinstance(grid, list):
        cells = []
        for part in grid:
            cells += cells_of(part)
        return cells

    axes = [values if isinstance(values, list) else [values] for values in grid.values()]
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def cell_identity(cell: Cell) -> str:
    """Text that is the same for a cell however its keys are ordered, and whether 1 is written 1.0.

    It names the cell's random stream, so any change to it would change the draws.
    """
    canonical = dict(cell)
    for key, value in cell.items():
        if isinstance(value, float) and value.is_integer():
            canonical[key] = int(value)
    return json.dumps(canonical, sort_keys=True)


def as_text(value: Any) -> str:
    """A grid's value as text: a string as it is, and anything else as JSON."""
    return value if isinstance(value, str) else json.dumps(value)


def label_of(cell: Cell, keys: bool = True) -> str:
    """A cell as "n=200, rho=0.5" or, without its keys, as "200, 0.5"."""
    if keys:
        return ", ".join(f"{key}={as_text(value)}" for key, value in cell.items())
    return ", ".join(as_text(value) for value in cell.values())


def is_written_as(value: Any, text: str) -> bool:
    """Whether a grid's value is what someone means by `text`, in JSON's spelling or in Python's."""
    if isinstance(value, bool) or value is None:
        return text.lower() in (as_text(value), str(value).lower())
    if text in (as_text(value), str(value)):
        return True

    try:
        return float(as_text(value)) == float(text)
    except ValueError:
        return False


def short_digest(texts: Iterable[str]) -> str:
    """Eight hexadecimal digits that stand for the texts in a name."""
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:8]


def folder_of(estimator: str) -> str:
    """A folder's name for an estimator's label, which may be any text.

    A label that has to be simplified gets a digest too. So two labels do not share a folder, even
    where file names ignore case.
    """
    simplified = re.sub(r"[^a-z0-9]+", "_", estimator.lower())[:MAX_FOLDER_NAME].strip("_")
    if simplified == estimator:
        return simplified
    return f"{simplified}-{short_digest([estimator])}".lstrip("-")


def is_answer_of(label: str, estimator: str) -> bool:
    """Whether a label can be that of an estimator's answer, as "ols" and "ols.HC0" can of "ols"."""
    return label == estimator or label.startswith(f"{estimator}.")


def estimator_of(label: str, estimators: Iterable[str]) -> str | None:
    """The estimator that gives the answer with this label. Its own label may have dots in it."""
    candidates = [estimator for estimator in estimators if is_answer_of(label, estimator)]
    return max(candidates, key=len, default=None)


def method_of(name: str) -> str | None:
    """The public function's name, such as "two_step_iv" for that, "two_step" or "two-step"."""
    name = name.replace("-", "_")
    if name in METHODS.values():
        return name
    return METHODS.get(name)


def home_of(design: str, estimator: Mapping[str, Any] | None = None) -> str:
    """The home of the design or, given an estimator's spec, of that estimator."""
    spec = estimator or {}
    if "method" in spec:
        function = str(method_of(spec["method"]))
        return f"ivlab.{ivlab._HOMES[function]}"

    file = spec.get("file", design)
    if file in DESIGNS:
        return f"ivlab.simulations.designs.{file}"
    return os.path.normpath(os.path.expanduser(file))  # noqa: PTH111


def is_file(home: str) -> bool:
    """Whether a home is a user's file, as opposed to a module of ours."""
    return home.endswith(".py")


def code_of(
    design: str, estimator: Mapping[str, Any] | None = None, prepare: str | None = None
) -> list[str]:
    """What the digest must cover to run an estimator or, without one, to know the truth.

    Returns:
        "file.py:function" for each function of the user's, and the module for each of ours.
    """
    functions = []

    # An estimator of ours is given the truth's points. `user_code` finds out if a user's is.
    if not estimator or not is_file(home_of(design, estimator)):
        functions.append((home_of(design), "truth"))

    if prepare:
        functions.append((home_of(design), prepare))

    if estimator:
        functions.append((home_of(design), "draw"))
        functions.append((home_of(design, estimator), estimator.get("function", "")))

    code = [f"{home}:{function}" if is_file(home) else home for home, function in functions]
    return list(dict.fromkeys(code))


def code_of_summary(definition: Definition) -> list[str]:
    """What the digest of a summary must cover: the truth, what it is given, and own measures."""
    home = home_of(definition["design"])
    names = [name for name in definition.get("measures", []) if not is_built_in(name)]
    measures = [f"{home}:{name}" for name in names] if is_file(home) else []
    return [*code_of(definition["design"], prepare=definition.get("prepare")), *measures]


def settings_by_result(config: Mapping[str, Any]) -> dict[str, Any]:
    """Each simulation's settings, cut into the parts on which one kind of result depends.

    A rule names only the parts that it reads. So a new `precision`, say, redoes no replication.
    """
    return {name: _parts_of(definition) for name, definition in user_simulations(config).items()}


def calling_settings(definition: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `prepare` and `timeout` that are set. An unset one stays out of every record."""
    return {key: definition[key] for key in ("prepare", "timeout") if key in definition}


def chunk_settings(definition: Mapping[str, Any], label: str) -> dict[str, Any]:
    """The settings on which one estimator's rows depend, besides the seed."""
    spec = definition["estimators"][label]
    settings = {"design": definition["design"], "estimator": label, "spec": spec}
    return settings | calling_settings(definition)


def _parts_of(definition: Definition) -> dict[str, Any]:
    is_scored = "published" in definition
    depends = definition.get("depends", [])
    summary_keys = (*SUMMARY_OPTIONS, "design", "grid", "estimators", "replications")
    summary = {key: definition[key] for key in summary_keys if key in definition}
    return {
        "summary": summary | calling_settings(definition),
        "precision": definition["precision"],
        "scoring": {"published": definition["published"]} if is_scored else None,
        "is_scored": is_scored,
        "depends": [depends] if isinstance(depends, str) else depends,
        "estimators": {
            folder_of(label): chunk_settings(definition, label)
            for label in definition["estimators"]
        },
    }


def check_definition(name: str, settings: Definition) -> None:
    """Raise an `InputError` for the first fault that shows without running the user's code."""
    fault = next(_faults(settings), None)
    if fault is not None:
        raise InputError(f"Invalid config, at simulations.{name}: {fault}")


def _faults(definition: Definition) -> Iterator[str]:
    """The faults, lazily. Take only the first, as each check assumes that the earlier passed."""
    try:
        json.dumps(definition)
    except TypeError:  # YAML reads 2020-01-01 as a date, which JSON lacks
        yield "a date must stand in quotation marks."

    cells = cells_of(definition["grid"])
    yield from _grid_faults(cells)

    estimators = definition["estimators"]
    if not estimators:
        yield "it has no estimator."

    design = definition["design"]
    estimator_files = [spec.get("file", design) for spec in estimators.values()]
    for file in [design, *estimator_files]:
        if not (is_file(file) or file in DESIGNS):
            yield f"{file!r} is neither a .py file nor a shipped design ({', '.join(DESIGNS)})."

    for label, spec in estimators.items():
        yield from _estimator_faults(label, spec, grid_keys=set(cells[0]))

    reference = definition.get("reference")
    if reference and estimator_of(reference, map(str, estimators)) is None:
        yield f"the reference {reference!r} is none of {', '.join(estimators)}, nor their answer."


def _grid_faults(cells: list[Cell]) -> Iterator[str]:
    if not cells:
        yield "a key of its grid has no values."

    for key in cells[0]:
        if not (isinstance(key, str) and key.isidentifier()):
            yield f"the grid's key {key!r} cannot be a keyword of `draw`. Rename it."
        if key in RESERVED:
            yield f"the grid's key {key!r} is a name that ivlab uses for itself. Rename it."

    seen = set()
    for cell in cells:
        if set(cell) != set(cells[0]):
            yield "all its grids must have the same keys."
        if cell_identity(cell) in seen:
            yield f"the grid has the cell {cell_identity(cell)} twice."
        seen.add(cell_identity(cell))


def _estimator_faults(label: str, spec: Mapping[str, Any], grid_keys: set[str]) -> Iterator[str]:
    code_keys = set(spec) & CODE_KEYS
    if code_keys not in ({"method"}, {"function"}, {"file", "function"}):
        yield f"give the estimator {label!r} either a `method`, or a `function` and its `file`."

    if "method" in spec and not method_of(spec["method"]):
        yield f"there is no method {spec['method']!r}. Choose from {', '.join(METHODS)}."

    clashes = (set(spec) - CODE_KEYS) & grid_keys
    if clashes:
        yield f"{min(clashes)!r} is both a key of the grid and a setting of {label!r}. Rename one."
