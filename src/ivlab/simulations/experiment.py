"""One estimator on one design, in the form that the Monte Carlo engine runs."""

import copy
import inspect
import random
import shlex
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.errors import ArgumentError
from ivlab.montecarlo.simulation import generator
from ivlab.simulations.builtin_estimators import as_estimator
from ivlab.simulations.definition import NAMING, Cell, code_of, home_of, identity, written
from ivlab.simulations.loading import (
    DefinitionError,
    load_function,
    open_folders,
    own_traceback,
    seed_globals,
)
from ivlab.simulations.return_values import Truth, read_answer, read_truth


@dataclass(frozen=True)
class Function:
    """A user's function, with the keywords that it takes out of those on offer."""

    label: str
    call: Callable[..., Any]
    keywords: tuple[str, ...]

    @classmethod
    def of(
        cls,
        label: str,
        call: Callable[..., Any],
        first: str | None,
        offered: Collection[str],
        settings: Collection[str] = (),
    ) -> "Function":
        """`first` is what it gets by position. Only a design's **keywords take all on offer."""
        try:
            signature = inspect.signature(call)
        except ValueError:  # compiled code may have none
            return cls(label, call, (*(offered if first != "data" else ()), *settings))
        parameters = list(signature.parameters.values())
        is_open = first != "data" and any(each.kind is each.VAR_KEYWORD for each in parameters)
        named = [each.name for each in parameters[bool(first) :]]
        keywords = (*(key for key in offered if is_open or key in named), *settings)
        try:
            signature.bind(*[None] * bool(first), **dict.fromkeys(keywords))
            if first and parameters[0].name in set(offered) - {first}:
                raise TypeError(f"its first parameter must be for `{first}`")
        except TypeError as error:
            given = ", ".join(filter(None, [first, *offered]))
            raise DefinitionError(
                f"{label}{signature} cannot be called: {error}. It can be given: {given}."
            ) from None
        return cls(label, call, keywords)

    def __call__(self, offered: Mapping[str, Any], *first: Any) -> Any:
        keywords = {key: offered[key] for key in self.keywords}
        if any(isinstance(value, list | dict | np.ndarray) for value in keywords.values()):
            keywords = copy.deepcopy(keywords)  # the next replication must find them unchanged
        try:
            return self.call(*first, **keywords)
        except SystemExit as error:
            raise RuntimeError(f"{self.label} called exit({error.code!r})") from error


def _design_function(design: str, name: str, keys: Collection[str]) -> Function:
    function = load_function(home_of(design), name)
    return Function.of(f"{design}: {name}", function, "rng" if name == "draw" else None, keys)


def truth_function(design: str, keys: Collection[str]) -> Function:
    open_folders(code_of(design))
    return _design_function(design, "truth", keys)


def truth_of(function: Function, cell: Cell) -> Truth:
    seed_globals(np.arange(8, dtype=np.uint32))
    where = f"{function.label}, for {identity(cell)}"
    try:
        return read_truth(function(cell))
    except DefinitionError as error:
        raise DefinitionError(f"{where}: {error}") from None
    except Exception as error:
        raise DefinitionError(f"{where}, fails.\n{own_traceback(error)}") from None


def is_failure(error: Exception) -> bool:
    """Running out of memory depends on the machine, and a result must not."""
    return not isinstance(error, DefinitionError | MemoryError)


def replay_command(simulation: str, estimator: str, cell: Cell, replication: int) -> str:
    words = ["ivlab", "replay", simulation, f"--estimator={estimator}"]
    words += ["--replication", str(replication), *["--cell"] * bool(cell)]
    return shlex.join(words + [f"{key}={written(value)}" for key, value in cell.items()])


@contextmanager
def counted_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        np.errstate(all="warn", under="ignore"),
    ):
        yield caught if caught is not None else []


@dataclass(frozen=True)
class Experiment:
    """Each estimator draws the sample anew, so none can spoil it for another."""

    draw: Function
    truth: Function
    estimator: Function
    settings: dict[str, Any]

    @classmethod
    def load(cls, design: str, spec: Mapping[str, Any], keys: Collection[str]) -> "Experiment":
        open_folders(code_of(design, spec))
        draw, truth = (_design_function(design, name, keys) for name in ("draw", "truth"))
        settings = {k: v for k, v in spec.items() if k not in NAMING}
        if "method" in spec:
            # A `draw` with **keywords takes every key, and so claims none for itself.
            spare = [key for key in keys if key not in inspect.signature(draw.call).parameters]
            call, taken = as_estimator(spec["method"], settings, spare)
            estimator = Function(f"The method {spec['method']}", call, ("rng", "at", *taken))
            return cls(draw, truth, estimator, {})
        label = f"{spec.get('file', design)}: {spec['function']}"
        call = load_function(home_of(design, spec), spec["function"])
        estimator = Function.of(label, call, "data", ["rng", "at", *keys], settings)
        return cls(draw, truth, estimator, settings)

    def stream(self, cell: Cell) -> str:
        """Cells that differ only in what an estimator is told share their draws."""
        return identity({key: cell[key] for key in self.draw.keywords})

    def generator(self, seed: int, cell: Cell, replication: int) -> Generator:
        return generator(seed, self.stream(cell), replication)

    def sample(self, rng: Generator, cell: Cell) -> Any:
        sequence: Any = rng.bit_generator.seed_seq
        seed_globals(sequence.generate_state(16)[8:])  # the first eight words seeded `rng`
        sample = self.draw(cell, rng)
        if sample is None:
            raise DefinitionError(f"{self.draw.label} returned None. Return a DataFrame.")
        # A design may hand out the same object every time.
        return sample.copy() if isinstance(sample, pd.DataFrame) else copy.deepcopy(sample)

    def estimate(self, sample: Any, cell: Cell, truth: Truth) -> dict[str, Any]:
        """Call it straight after `sample`, whose seed it carries on from."""
        offered = cell | {"at": truth.at} | self.settings
        if "rng" in self.estimator.keywords:
            offered["rng"] = np.random.default_rng(random.getrandbits(128))
        try:
            return read_answer(self.estimator(offered, sample), truth)
        except (DefinitionError, ArgumentError) as error:
            raise DefinitionError(f"{self.estimator.label}: {error}") from None
