"""One estimator on one design: calling a user's functions with the right keywords and seeds.

One replication is

    rng = experiment.generator(seed, cell, replication)
    sample = experiment.sample(rng, cell)
    truth = truth_of(experiment.truth, cell) or experiment.truth_of_draw(sample, cell)
    returned = experiment.call(sample, cell, truth)

`ivlab replay` takes these steps. `worker` has a quicker way to the same values, for many at once.
"""

import inspect
import random
import shlex
import signal
import subprocess
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ivlab.errors import ArgumentError
from ivlab.montecarlo.simulation import generator
from ivlab.simulations.definition import (
    CODE_KEYS,
    Cell,
    DefinitionError,
    as_text,
    cell_identity,
    cells_of,
    code_of,
    home_of,
)
from ivlab.simulations.loading import load_function, open_folders, own_traceback
from ivlab.simulations.preparation import Preparation
from ivlab.simulations.return_values import Truth, read_truth
from ivlab.simulations.seeding import FIXED_SEED, global_words, globals_restored, seed_globals
from ivlab.simulations.user_function import UserFunction, copy_of, named_parameters


@dataclass(frozen=True)
class Design:
    """A design's functions, for a grid with certain keys.

    Attributes:
        draw: Gives a sample.
        truth: Gives what is estimated.
        preparation: Gives a cell's `fixed`. None if the simulation has no `prepare`.
        keys: The grid's keys.
    """

    draw: UserFunction
    truth: UserFunction
    preparation: Preparation | None
    keys: tuple[str, ...]

    @classmethod
    def of(
        cls,
        draw: Callable[..., Any],
        truth: Callable[..., Any],
        keys: Collection[str],
        preparation: Preparation | None = None,
        prefix: str = "",
    ) -> "Design":
        """Check the functions' signatures. In messages, `prefix` goes before their names."""
        return cls(
            UserFunction.from_signature(f"{prefix}draw", draw, "rng", keys, fixed=preparation),
            _as_truth(f"{prefix}truth", truth, keys, preparation),
            preparation,
            tuple(keys),
        )

    @classmethod
    def load(
        cls, design: str, keys: Collection[str], prepare: str | None = None, seed: int = 0
    ) -> "Design":
        """Import a design's functions, once `open_folders` has been called for them."""
        draw = load_function(home_of(design), "draw")
        truth = load_function(home_of(design), "truth")
        preparation = _load_preparation(design, keys, prepare, seed)
        return cls.of(draw, truth, keys, preparation, prefix=f"{design}: ")


def _load_preparation(
    design: str, keys: Collection[str], prepare: str | None, seed: int
) -> Preparation | None:
    if prepare is None:
        return None
    return Preparation(f"{design}: {prepare}", load_function(home_of(design), prepare), keys, seed)


def _as_truth(
    label: str, call: Callable[..., Any], keys: Collection[str], preparation: Preparation | None
) -> UserFunction:
    """A design's `truth`. It is one per draw if it needs `data`, and no key of the grid is that."""
    data = named_parameters(call).get("data")
    takes_data = data is not None and data.default is data.empty and "data" not in keys
    return UserFunction.from_signature(
        label, call, None, keys, fixed=preparation, takes_data=takes_data
    )


def truth_function(
    design: str, keys: Collection[str], prepare: str | None = None, seed: int = 0
) -> UserFunction:
    """Load a design's `truth` without any estimator. `Experiment.load` has the arguments."""
    open_folders(code_of(design, prepare=prepare))
    truth = load_function(home_of(design), "truth")
    return _as_truth(
        f"{design}: truth", truth, keys, _load_preparation(design, keys, prepare, seed)
    )


def truth_of(function: UserFunction, cell: Cell) -> Truth | None:
    """Call a design's `truth` for one cell. Any exception in it is a `DefinitionError`.

    Returns:
        None if it names `data`. There is then a truth per draw, which the rows hold.
    """
    if function.takes_data:
        return None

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
    So does the kernel's killing a process that the user's code started, by subprocess or joblib.
    """
    if isinstance(error, subprocess.CalledProcessError):
        return error.returncode != -signal.SIGKILL
    if type(error).__name__ == "TerminatedWorkerError":
        return "SIGKILL(-9)" not in str(error)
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
    """One estimator on one design.

    Attributes:
        design: The design's functions, which several experiments may share.
        estimator: The user's function, or a method of ours that is wrapped as one.
        settings: The estimator's keywords from the config. Empty for a method of ours, whose
            wrapper has them already.
    """

    design: Design
    estimator: UserFunction
    settings: dict[str, Any]

    @classmethod
    def load(
        cls,
        design: str,
        spec: Mapping[str, Any],
        keys: Collection[str],
        prepare: str | None = None,
        seed: int = 0,
    ) -> "Experiment":
        """Import the functions, and check their signatures.

        Args:
            design: A user's file, or the name of a shipped design.
            spec: The estimator's entry in the config.
            keys: The grid's keys.
            prepare: The name of the design's function for `fixed`, if the config gives one.
            seed: The simulation's, which only `prepare` needs.
        """
        open_folders(code_of(design, spec, prepare))
        return cls._load_estimator(Design.load(design, keys, prepare, seed), design, spec)

    @classmethod
    def _load_estimator(cls, design: Design, file: str, spec: Mapping[str, Any]) -> "Experiment":
        settings = {key: value for key, value in spec.items() if key not in CODE_KEYS}
        if "method" in spec:
            return cls.of_method(design, spec["method"], settings)

        label = f"{spec.get('file', file)}: {spec['function']}"
        call = load_function(home_of(file, spec), spec["function"])
        return cls.of_function(design, label, call, settings)

    @classmethod
    def of_function(
        cls, design: Design, label: str, call: Callable[..., Any], settings: dict[str, Any]
    ) -> "Experiment":
        """A user's function as the estimator. Messages refer to it by `label`."""
        offered = ["rng", "at", *design.keys]
        estimator = UserFunction.from_signature(
            label, call, "data", offered, settings, fixed=design.preparation
        )
        return cls(design, estimator, settings)

    @classmethod
    def of_method(cls, design: Design, method: str, settings: dict[str, Any]) -> "Experiment":
        """A method of ours as the estimator."""
        from ivlab.simulations.builtin_estimators import as_estimator  # it is slow to import

        # Not `draw.keywords`: a `draw` with **keywords takes every key, but claims none.
        claimed = list(inspect.signature(design.draw.call).parameters)
        if design.preparation:
            claimed += named_parameters(design.preparation.function.call)
        spare_keys = [key for key in design.keys if key not in claimed]

        call, taken_keys = as_estimator(method, settings, spare_keys)
        estimator = UserFunction(f"The method {method}", call, ("rng", "at", *taken_keys))
        return cls(design, estimator, settings={})

    @property
    def draw(self) -> UserFunction:
        return self.design.draw

    @property
    def truth(self) -> UserFunction:
        return self.design.truth

    def sample_keys(self) -> list[str]:
        """The grid's keys that a sample depends on: `draw`'s, and those behind its `fixed`."""
        keys = list(self.draw.keywords)
        if self.draw.fixed and self.design.preparation:
            keys += self.design.preparation.keys
        return keys

    def keys_in_use(self) -> set[str]:
        """The grid's keys that reach the sample or the estimator."""
        keys = {*self.sample_keys(), *self.estimator.keywords}
        if self.estimator.fixed and self.design.preparation:
            keys.update(self.design.preparation.keys)
        return keys

    def stream(self, cell: Cell) -> str:
        """The name of the cell's random stream, from the keys that a sample depends on.

        So cells that differ only in what an estimator is told share their draws.
        """
        return cell_identity({key: cell[key] for key in self.sample_keys()})

    def generator(self, seed: int, cell: Cell, replication: int) -> Generator:
        """The generator to pass to `sample`. It is the same for every estimator."""
        return generator(seed, self.stream(cell), replication)

    def prepare(self, cell: Cell) -> None:
        """Run `prepare` for the cell now, and not within the first call that needs it."""
        if self.design.preparation:
            self.design.preparation.result(cell)

    def sample(self, rng: Generator, cell: Cell) -> Any:
        """Draw one sample, after seeding the global generators from the same source as `rng`."""
        seed_globals(global_words(rng))
        return copy_of(self.draw_as_seeded(rng, cell))

    def draw_as_seeded(self, rng: Generator, cell: Cell) -> Any:
        """What `draw` returns, with the global generators as they are. Hand on only copies."""
        sample = self.design.draw(cell, rng)
        if sample is None:
            raise DefinitionError(f"{self.draw.label} returned None. Return a DataFrame.")
        return sample

    def truth_of_draw(self, sample: Any, cell: Cell) -> Truth:
        """Call a `truth` that names `data`, and leave the global generators as they were."""
        with globals_restored():
            return self.call_truth(sample, cell)

    def call_truth(self, sample: Any, cell: Cell) -> Truth:
        """Call a `truth` that names `data`. An exception in it fails the replication."""
        value = self.truth(cell, data=copy_of(sample))
        if isinstance(value, float) and not np.isfinite(value):
            raise ArithmeticError("the truth of this draw is not finite")

        try:
            return read_truth(value)
        except DefinitionError as error:
            raise DefinitionError(f"{self.truth.label}: {error}") from None

    def call(self, sample: Any, cell: Cell, truth: Truth) -> Any:
        """Run the estimator, and return what it returns.

        Call this straight after `sample`. The estimator's own `rng` is seeded from Python's global
        generator, which `sample` has seeded for this replication.
        """
        at = truth.at if truth.points is None else truth.points.copy()
        offered = {**cell, "at": at, **self.settings}
        if "rng" in self.estimator.keywords:
            offered["rng"] = np.random.default_rng(random.getrandbits(128))

        try:
            return self.estimator(offered, sample)
        except (DefinitionError, ArgumentError) as error:
            raise DefinitionError(f"{self.estimator.label}: {error}") from None


def load_experiments(settings: Mapping[str, Any]) -> dict[str, Experiment]:
    """A simulation's experiments by their labels. They share one design, and so one `prepare`.

    Args:
        settings: Has `design`, `grid`, `estimators` and `seed`, and may have `prepare`.
    """
    file = settings["design"]
    prepare = settings.get("prepare")
    for spec in settings["estimators"].values():
        open_folders(code_of(file, spec, prepare))

    keys = list(cells_of(settings["grid"])[0])
    design = Design.load(file, keys, prepare, settings["seed"])
    return {
        label: Experiment._load_estimator(design, file, spec)
        for label, spec in settings["estimators"].items()
    }
