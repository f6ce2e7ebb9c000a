"""The arguments of `simulate`, as the config that would say the same, and checked as one."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ivlab.artifacts.project import default_config
from ivlab.errors import ArgumentError, InputError
from ivlab.montecarlo.limits import MAX_CELLS
from ivlab.montecarlo.measure_names import is_built_in
from ivlab.pipeline.config.schema import validate
from ivlab.simulations.definition import CODE_KEYS, Definition, cells_of, user_simulations
from ivlab.simulations.experiment import Design, Experiment
from ivlab.simulations.preparation import Preparation

# How an error about a config begins, up to the name of any setting.
CONFIG_PREFIX = re.compile(r"^Invalid config, at (simulations\.simulate\b\.?)?")


def definition_of(seed: Any, estimators: Any, grid: Any, **settings: Any) -> Definition:
    """The entry under `simulations:` that the arguments amount to, with the seed.

    A function stands there as its name, and an estimator's settings only as their keys.
    """
    specs = {label: _written_spec(label, spec) for label, spec in specs_of(estimators).items()}
    written = {key: _plain(value, key) for key, value in settings.items()}
    written |= {"design": "design.py", "estimators": specs, "grid": _plain(grid, "grid")}
    config = default_config()
    config["seed"] = _plain(seed, "seed")
    config["simulations"] = {"simulate": written}

    try:
        validate(config)
    except InputError as error:
        message = CONFIG_PREFIX.sub("", str(error)).lstrip(": ")
        raise ArgumentError(f"simulate: {message}") from None

    definition = user_simulations(config)["simulate"]
    definition["replications"] = int(definition["replications"])
    return definition | {"seed": int(config["seed"])}


def specs_of(estimators: Any) -> dict[str, dict[str, Any]]:
    """Each estimator as a mapping that has its `function` or `method`, and its settings."""
    if not isinstance(estimators, Mapping):
        raise ArgumentError('Give the estimators by name, as in {"ols": ols}.')

    specs = {}
    for label, spec in estimators.items():
        if not (callable(spec) or isinstance(spec, Mapping)):
            raise ArgumentError(
                f"The estimator {label!r} must be a function, or a mapping such as "
                '{"function": ols, "trim": 0.1} or {"method": "sieve"}.'
            )
        specs[str(label)] = {"function": spec} if callable(spec) else dict(spec)
    return specs


def name_of(function: Any, role: str) -> str:
    """A function's name. `role` says in the error what it was given as."""
    if not callable(function):
        raise ArgumentError(f"{role} must be a function, and not {function!r}.")

    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def measures_of(measures: Any) -> tuple[list[str] | None, dict[str, Callable[..., Any]]]:
    """The measures' names, and by name those that are the user's functions."""
    if measures is None:
        return None, {}
    if isinstance(measures, str) or not isinstance(measures, Sequence):
        raise ArgumentError('Give the measures as a list, as in ["bias", my_measure].')

    names = []
    functions = {}
    for measure in measures:
        name = measure if isinstance(measure, str) else name_of(measure, "A measure")
        names.append(name)

        if not isinstance(measure, str):
            if is_built_in(name) or not name.isidentifier():
                raise ArgumentError(
                    f"A measure takes its function's name, which cannot be {name!r}. Define it "
                    "with `def`, under a name that no built-in measure has."
                )
            functions[name] = measure
        elif not is_built_in(name):
            raise ArgumentError(
                f"No built-in measure is named {name!r}. For one of your own, give the function."
            )
    return names, functions


def _written_spec(label: str, spec: Mapping[str, Any]) -> dict[str, Any]:
    if "file" in spec:
        raise ArgumentError(f"Give the estimator {label!r} as a function, and without a `file`.")

    written: dict[str, Any] = dict.fromkeys(spec)
    if "function" in spec:
        written["function"] = name_of(spec["function"], f"The `function` of {label!r}")
    if "method" in spec:
        written["method"] = spec["method"]
    return written


def _plain(value: Any, argument: str) -> Any:
    """A value in the types that YAML has. Arrays, ranges and tuples become lists."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()

    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item, argument) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, set | frozenset | bytes):
        items = list(islice(value, MAX_CELLS + 1))  # it may be a vast range, or have no end
        if len(items) > MAX_CELLS:
            raise ArgumentError(f"{argument} lists more values than the limit of {MAX_CELLS:,}.")
        return [_plain(item, argument) for item in items]

    if argument != "grid":
        raise ArgumentError(f"{argument} cannot be {value!r}.")
    raise ArgumentError(
        f"{argument} may hold numbers, text, lists and mappings, but not {value!r}. A cell's "
        "values name its random stream, so give such a thing a name, and look it up in `draw`."
    )


def experiments_of(
    definition: Definition,
    draw: Callable[..., Any],
    truth: Callable[..., Any] | None,
    prepare: Callable[..., Any] | None,
    estimators: Any,
) -> dict[str, Experiment]:
    """The experiments by their labels, once the functions' signatures have been checked."""
    name_of(draw, "draw")
    if truth is None:
        truth = _no_truth
    name_of(truth, "truth")

    keys = list(cells_of(definition["grid"])[0])
    preparation = None
    if prepare is not None:
        preparation = Preparation("prepare", prepare, keys, definition["seed"])
    design = Design.of(draw, truth, keys, preparation)

    experiments = {}
    for label, spec in specs_of(estimators).items():
        settings = {key: value for key, value in spec.items() if key not in CODE_KEYS}
        if "method" in spec:
            experiments[label] = Experiment.of_method(design, spec["method"], settings)
        else:
            experiments[label] = Experiment.of_function(design, label, spec["function"], settings)
    return experiments


def _no_truth() -> None:
    return None
