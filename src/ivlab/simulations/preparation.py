"""A design's `prepare`: what stays fixed in a cell, such as regressors, while samples vary."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ivlab.montecarlo.simulation import generator
from ivlab.simulations.definition import DefinitionError, cell_identity
from ivlab.simulations.loading import own_traceback
from ivlab.simulations.seeding import global_words, globals_restored, seed_globals
from ivlab.simulations.user_function import UserFunction, copy_of

# The results for this many cells are kept. A grid may have thousands, each with large arrays.
MAX_KEPT = 8


class Preparation:
    """Gives `fixed` for a cell. It is the same in every chunk and for every estimator.

    Its random stream is named by the keys that `prepare` takes. So cells that differ only in other
    keys, such as the errors' variance, have the same `fixed`.

    Attributes:
        function: The design's `prepare`.
        keys: The keys of the grid that it takes.
    """

    def __init__(
        self, label: str, call: Callable[..., Any], keys: Collection[str], seed: int
    ) -> None:
        if "fixed" in keys:
            raise DefinitionError(
                f"{label} gives `fixed`, which is also a key of the grid. Rename the key."
            )

        self.function = UserFunction.from_signature(label, call, None, ["rng", *keys])
        self.keys = [key for key in self.function.keywords if key != "rng"]
        self._seed = seed
        self._kept: dict[str, Any] = {}

    def __call__(self, cell: Mapping[str, Any]) -> Any:
        """The cell's `fixed`, as a copy, so that no call can change it for the next."""
        fixed = self.result(cell)
        try:
            return copy_of(fixed)
        except TypeError:  # a connection or a solver's handle cannot be copied
            return fixed

    def result(self, cell: Mapping[str, Any]) -> Any:
        """What `prepare` returns for the cell. It is called unless that is still at hand."""
        own_cell = {key: cell[key] for key in self.keys}

        # Not its identity, in which 1 and 1.0 are the same.
        name = repr(own_cell)
        if name not in self._kept:
            if len(self._kept) == MAX_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[name] = self._prepare(own_cell)
        return self._kept[name]

    def _prepare(self, cell: dict[str, Any]) -> Any:
        """Call `prepare`, and leave no trace on the replication that happens to need it first."""
        rng = generator(self._seed, f"prepare {cell_identity(cell)}", 0)
        try:
            with globals_restored(), warnings.catch_warnings(), np.errstate():
                seed_globals(global_words(rng))
                fixed = self.function(cell | {"rng": rng})
        except MemoryError:
            raise
        except Exception as error:
            context = f"{self.function.label}, for {cell_identity(cell)}"
            raise DefinitionError(f"{context}, fails.\n{own_traceback(error)}") from None

        if fixed is None:
            raise DefinitionError(f"{self.function.label} returned None. Return what is fixed.")
        return fixed
