"""A simulation as the config defines it. Nothing here runs a user's code, or imports much."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import ivlab
from ivlab.errors import InputError

Cell = dict[str, Any]
Definition = dict[str, Any]

DEFAULTS = {"grid": {}, "chunk_size": 250, "runtime": 60, "mem_mb": 2000, "precision": 0.005}
FIELDS = ("estimate", "std_error", "lower", "upper", "p_value")
RESERVED = (
    *("replication", "estimator", *FIELDS, "failure", "warning"),
    *("measure", "value", "mc_se", "replications", "failures", "rng", "at"),
)
NAMING = {"file", "function", "method"}  # an estimator's other keys are its settings
DESIGNS = sorted(path.stem for path in Path(__file__).parent.glob("designs/[a-z]*.py"))
METHODS = {
    name.rpartition("_")[0]: name for name in ivlab.__all__ if name.endswith(("_iv", "_bounds"))
}


def user_simulations(config: Mapping[str, Any]) -> dict[str, Definition]:
    """The config's simulations with their defaults. What is set to null is left out."""

    def present(section: Any) -> dict[str, Any]:
        return {str(key): value for key, value in (section or {}).items() if value is not None}

    return {
        name: DEFAULTS | present(settings) | {"estimators": present(settings["estimators"])}
        for name, settings in present(config.get("simulations")).items()
    }


def cells_of(grid: Any) -> list[Cell]:
    """Every combination of a grid's values; of a list of grids, those of each in turn."""
    if isinstance(grid, list):
        return [cell for part in grid for cell in cells_of(part)]
    axes = [values if isinstance(values, list) else [values] for values in grid.values()]
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def identity(cell: Cell) -> str:
    """The same for a cell however its keys are ordered, and whether 1 is written as 1.0."""
    whole = {k: int(v) for k, v in cell.items() if isinstance(v, float) and v.is_integer()}
    return json.dumps(cell | whole, sort_keys=True)


def written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def label_of(cell: Cell, keys: bool = True) -> str:
    return ", ".join(f"{key}=" * keys + written(value) for key, value in cell.items())


def is_written_as(value: Any, text: str) -> bool:
    """Whether a grid's value is what someone means by `text`."""
    if isinstance(value, bool) or value is None:
        return text.lower() in (written(value), str(value).lower())
    try:
        return text in (written(value), str(value)) or float(written(value)) == float(text)
    except ValueError:
        return False


def short_digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:8]


def folder_of(estimator: str) -> str:
    """A folder's name for any text, also where file names ignore case."""
    plain = re.sub(r"[^a-z0-9]+", "_", estimator.lower())[:40].strip("_")
    return plain if plain == estimator else f"{plain}-{short_digest([estimator])}".lstrip("-")


def method_of(name: str) -> str | None:
    """The public function behind a command's name, or its own."""
    name = name.replace("-", "_")
    return name if name in METHODS.values() else METHODS.get(name)


def home_of(design: str, estimator: Mapping[str, Any] | None = None) -> str:
    """Where the design's or an estimator's code is: a module of ours, or a user's file."""
    if estimator and "method" in estimator:
        return f"ivlab.{ivlab._HOMES[str(method_of(estimator['method']))]}"
    file = (estimator or {}).get("file", design)
    if file in DESIGNS:
        return f"ivlab.simulations.designs.{file}"
    return os.path.normpath(os.path.expanduser(file))  # noqa: PTH111


def is_file(home: str) -> bool:
    return home.endswith(".py")


def code_of(design: str, estimator: Mapping[str, Any] | None = None) -> list[str]:
    """What the digest must cover to run an estimator or, without one, to know the truth."""
    wanted = [(home_of(design), "truth")]
    if estimator:
        wanted += [(home_of(design), "draw")]
        wanted += [(home_of(design, estimator), estimator.get("function", ""))]
    named = (f"{home}:{function}" if is_file(home) else home for home, function in wanted)
    return list(dict.fromkeys(named))


def parts(config: Mapping[str, Any]) -> dict[str, Any]:
    """Each simulation's settings, cut into those that one kind of result depends on."""
    return {
        name: {
            "summary": {key: each[key] for key in ("design", "grid", "estimators", "replications")},
            "precision": each["precision"],
            "scoring": {"published": each["published"]} if "published" in each else None,
            "is_scored": "published" in each,
            "estimators": {
                folder_of(label): {"design": each["design"], "estimator": label, "spec": spec}
                for label, spec in each["estimators"].items()
            },
        }
        for name, each in user_simulations(config).items()
    }


def _faults(settings: Definition) -> Iterable[str]:
    try:
        json.dumps(settings)
    except TypeError:
        yield "a date must stand in quotation marks."
    cells, design = cells_of(settings["grid"]), settings["design"]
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
        if identity(cell) in seen:
            yield f"the grid has the cell {identity(cell)} twice."
        seen.add(identity(cell))
    if not settings["estimators"]:
        yield "it has no estimator."
    for file in [design, *(spec.get("file", design) for spec in settings["estimators"].values())]:
        if not (is_file(file) or file in DESIGNS):
            yield f"{file!r} is neither a .py file nor a shipped design ({', '.join(DESIGNS)})."
    for label, spec in settings["estimators"].items():
        if NAMING & set(spec) not in ({"method"}, {"function"}, {"file", "function"}):
            yield f"give the estimator {label!r} either a `method`, or a `function` and its `file`."
        if "method" in spec and not method_of(spec["method"]):
            yield f"there is no method {spec['method']!r}. Choose from {', '.join(METHODS)}."
        if both := sorted(set(spec) & set(cells[0]) - NAMING):
            yield f"{both[0]!r} is both a key of the grid and a setting of {label!r}. Rename one."


def check_definition(name: str, settings: Definition) -> None:
    for fault in _faults(settings):
        raise InputError(f"Invalid config, at simulations.{name}: {fault}")
