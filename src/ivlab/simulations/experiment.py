"""One estimator on one design: calling a user's functions with the right keywords and seeds.

One replication is

    rng = experiment.generator(seed, cell, replication)
    sample = experiment.sample(rng, cell)
    values = experiment.estimate(sample, cell, truth)

The jobs, the check before them and `ivlab replay` all take these steps, and so get the same values.
"""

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
from ivlab.simulations.definition import (
    CODE_KEYS,
    Cell,
    DefinitionError,
    as_text,
    cell_identity,
    code_of,
    home_of,
)
from ivlab.simulations.loading import (
    FIXED_SEED,
    load_function,
    open_folders,
    own_traceback,
    seed_globals,
)
from ivlab.simulations.return_values import Truth, read_estimate, read_truth


@dataclass(frozen=True)
class UserFunction:
    """A user's function, with the keywords that it takes out of those on offer.

    Attributes:
        label: How messages refer to it.
        call: The function itself.
        keywords: The keywords that it is to be given.
    """

    label: str
    call: Callable[..., Any]
    keywords: tuple[str, ...]

    @classmethod
    def from_signature(
        cls,
        label: str,
        call: Callable[..., Any],
        positional: str | None,
        offered: Collection[str],
        settings: Collection[str] = (),
    ) -> "UserFunction":
        """Work out which keywords a function takes, and check that it can be called with them.

        Args:
            label: How messages refer to it.
            call: The function.
            positional: What it gets by position: "rng" for `draw`, "data" for an estimator, and
                None for `truth`.
            offered: Keywords that it gets if it names them. A design's function with **keywords
                gets them all. An estimator does not, as it may pass its **keywords on.
            settings: Keywords that it gets in any case.
        """
        is_estimator = positional == "data"
        try:
            signature = inspect.signature(call)
        except ValueError:  # compiled code may have none
            taken = [] if is_estimator else list(offered)
            return cls(label, call, (*taken, *settings))

        leading = [positional] if positional else []
        names = list(signature.parameters)
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        if inspect.Parameter.VAR_KEYWORD in kinds and not is_estimator:
            taken = list(offered)
        else:
            taken = [key for key in offered if key in names[len(leading) :]]
        keywords = (*taken, *settings)

        try:
            signature.bind(*leading, **dict.fromkeys(keywords))
            if positional and names[0] != positional and names[0] in offered:
                raise TypeError(f"its first parameter must be for `{positional}`")
        except TypeError as error:
            available = ", ".join([*leading, *offered])
            raise DefinitionError(
                f"{label}{signature} cannot be called: {error}. It can be given: {available}."
            ) from None
        return cls(label, call, keywords)

    def __call__(self, offered: Mapping[str, Any], *positional: Any) -> Any:
        """Call it with `positional`, and with its own keywords out of `offered`."""
        keywords = {key: offered[key] for key in self.keywords}
        if any(isinstance(value, list | dict | np.ndarray) for value in keywords.values()):
            keywords = copy.deepcopy(keywords)  # the next replication must find them unchanged

        try:
            return self.call(*positional, **keywords)
        except SystemExit as error:
            raise RuntimeError(f"{self.label} called exit({error.code!r})") from error


def _design_function(design: str, name: str, keys: Collection[str]) -> UserFunction:
    """A design's `draw` or `truth`, for a grid with these keys."""
    function = load_function(home_of(design), name)
    positional = "rng" if name == "draw" else None
    return UserFunction.from_signature(f"{design}: {name}", function, positional, keys)


def truth_function(design: str, keys: Collection[str]) -> UserFunction:
    """Load a design's `truth` without any estimator, for a grid with these keys."""
    open_folders(code_of(design))
    return _design_function(design, "truth", keys)


def truth_of(function: UserFunction, cell: Cell) -> Truth:
    """Call a design's `truth` for one cell. Any exception in it is a `DefinitionError`."""
    seed_globals(FIXED_SEED)  # so that a truth found by simulation is the same in every job
    context = f"{function.label}, for {cell_identity(cell)}"
    try:
        return read_truth(function(cell))
    except DefinitionError as error:
        raise DefinitionError(f"{context}: {error}") from None
    except Exception as error:
        raise DefinitionError(f"{context}, fails.\n{own_traceback(error)}") from None


def is_failure(error: Exception) -> bool:
    """Whether an exception fails only its replication, as opposed to stopping the job.

    Running out of memory stops the job, because it depends on the machine and a result must not.
    """
    return not isinstance(error, DefinitionError | MemoryError)


def replay_command(simulation: str, estimator: str, cell: Cell, replication: int) -> str:
    """The shell command that runs one replication again."""
    words = ["ivlab", "replay", simulation, f"--estimator={estimator}"]
    words += ["--replication", str(replication)]
    if cell:
        words.append("--cell")
        words += [f"{key}={as_text(value)}" for key, value in cell.items()]
    return shlex.join(words)


@contextmanager
def counted_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect every warning in a list instead of showing it, with NumPy's except for underflow."""
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        np.errstate(all="warn", under="ignore"),
    ):
        yield caught if caught is not None else []


@dataclass(frozen=True)
class Experiment:
    """One estimator on one design. Each draws the sample anew, so none can spoil it for another.

    Attributes:
        draw: The design's function for a sample.
        truth: The design's function for what is estimated.
        estimator: The user's function, or a method of ours that is wrapped as one.
        settings: The estimator's keywords from the config. Empty for a method of ours, whose
            wrapper has them already.
    """

    draw: UserFunction
    truth: UserFunction
    estimator: UserFunction
    settings: dict[str, Any]

    @classmethod
    def load(cls, design: str, spec: Mapping[str, Any], keys: Collection[str]) -> "Experiment":
        """Import the functions, and check their signatures.

        Args:
            design: A user's file, or the name of a shipped design.
            spec: The estimator's entry in the config.
            keys: The grid's keys.
        """
        open_folders(code_of(design, spec))
        draw = _design_function(design, "draw", keys)
        truth = _design_function(design, "truth", keys)
        settings = {key: value for key, value in spec.items() if key not in CODE_KEYS}

        if "method" in spec:
            # Not `draw.keywords`: a `draw` with **keywords takes every key, but claims none.
            spare_keys = [key for key in keys if key not in inspect.signature(draw.call).parameters]
            call, taken_keys = as_estimator(spec["method"], settings, spare_keys)
            label = f"The method {spec['method']}"
            estimator = UserFunction(label, call, ("rng", "at", *taken_keys))
            return cls(draw, truth, estimator, settings={})

        label = f"{spec.get('file', design)}: {spec['function']}"
        call = load_function(home_of(design, spec), spec["function"])
        estimator = UserFunction.from_signature(label, call, "data", ["rng", "at", *keys], settings)
        return cls(draw, truth, estimator, settings)

    def stream(self, cell: Cell) -> str:
        """The name of the cell's random stream, from the keys that `draw` takes.

        So cells that differ only in what an estimator is told share their draws.
        """
        return cell_identity({key: cell[key] for key in self.draw.keywords})

    def generator(self, seed: int, cell: Cell, replication: int) -> Generator:
        """The generator to pass to `sample`. It is the same for every estimator."""
        return generator(seed, self.stream(cell), replication)

    def sample(self, rng: Generator, cell: Cell) -> Any:
        """Draw one sample, after seeding the global generators from the same source as `rng`."""
        seed_sequence: Any = rng.bit_generator.seed_seq
        seed_globals(seed_sequence.generate_state(16)[8:])  # the first eight words seeded `rng`

        sample = self.draw(cell, rng)
        if sample is None:
            raise DefinitionError(f"{self.draw.label} returned None. Return a DataFrame.")

        # A design may hand out the same object every time, and an estimator may change it.
        if isinstance(sample, pd.DataFrame):
            return sample.copy()
        return copy.deepcopy(sample)

    def estimate(self, sample: Any, cell: Cell, truth: Truth) -> dict[str, Any]:
        """Run the estimator, and return all of its `FIELDS`."""
        returned = self.call(sample, cell, truth)
        try:
            return read_estimate(returned, truth)
        except DefinitionError as error:
            raise DefinitionError(f"{self.estimator.label}: {error}") from None

    def call(self, sample: Any, cell: Cell, truth: Truth) -> Any:
        """Run the estimator, and return what it returns.

        Call this straight after `sample`. The estimator's own `rng` is seeded from Python's global
        generator, which `sample` has seeded for this replication.
        """
        offered = cell | {"at": truth.at} | self.settings
        if "rng" in self.estimator.keywords:
            offered["rng"] = np.random.default_rng(random.getrandbits(128))

        try:
            return self.estimator(offered, sample)
        except (DefinitionError, ArgumentError) as error:
            raise DefinitionError(f"{self.estimator.label}: {error}") from None
