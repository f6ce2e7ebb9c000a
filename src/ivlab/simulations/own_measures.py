"""A measure that the user defines, with its Monte Carlo error by the bootstrap.

It is a function of `results`, a DataFrame with one answer's successful replications in one cell.
It may also take `truth` and any keys of the grid, and it returns one number.
"""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ivlab.montecarlo.measure_names import DIFFERENCE, MEASURES, ON_REQUEST, is_built_in
from ivlab.montecarlo.measures import Measured
from ivlab.numerics.linalg import Array
from ivlab.simulations.answers import CellResults
from ivlab.simulations.definition import Cell, DefinitionError, cells_of, home_of
from ivlab.simulations.loading import load_function, own_traceback

# The bootstrap's error is itself uncertain, by about 1 / sqrt(2 RESAMPLES) = 5% of its size.
RESAMPLES = 200


def load_measures(design: str, names: Collection[str]) -> dict[str, Callable[..., Any]]:
    """The design's functions for those of the measures that are not built in."""
    functions = {}
    for name in names:
        try:
            function = load_function(home_of(design), name)
        except DefinitionError as error:
            if is_built_in(name):
                continue
            built_in = ", ".join([*MEASURES, *ON_REQUEST])
            raise DefinitionError(
                f"The measure {name!r} is not built in ({built_in}), and {error}"
            ) from None

        if not is_built_in(name):
            functions[name] = function
        elif inspect.isfunction(function) and "results" in inspect.signature(function).parameters:
            raise DefinitionError(
                f"The measure {name!r} is built in, and is also a function in {design}. "
                "Give yours another name."
            )
    return functions


def check_measures(settings: Mapping[str, Any]) -> None:
    """Refuse a measure of a simulation's that does not exist or cannot be called."""
    keys = list(cells_of(settings["grid"])[0])
    for name, function in load_measures(settings["design"], settings.get("measures") or ()).items():
        OwnMeasure.from_signature(name, function, keys)


@dataclass(frozen=True)
class OwnMeasure:
    """A user's function, with what it takes besides `results`.

    Attributes:
        name: The measure's name.
        function: The function itself.
        truth_parameter: The name of the parameter for the truth, or None if there is none.
        keys: The keys of the grid that it names.
    """

    name: str
    function: Callable[..., Any]
    truth_parameter: str | None
    keys: tuple[str, ...]

    @classmethod
    def from_signature(
        cls, name: str, function: Callable[..., Any], grid_keys: Collection[str]
    ) -> "OwnMeasure":
        """Check that a function can be called as a measure.

        The truth goes to the parameter `truth`, or else to a second one that nothing else fills.
        """
        if name.endswith(DIFFERENCE):
            raise DefinitionError(f"Rename the measure {name!r}: `reference` uses {DIFFERENCE}.")

        signature = inspect.signature(function)
        others = list(signature.parameters.values())[1:]
        keys = tuple(other.name for other in others if other.name in grid_keys)

        truth_parameter = _truth_parameter(others, keys)
        keywords = [truth_parameter, *keys] if truth_parameter else keys

        try:
            signature.bind("results", **dict.fromkeys(keywords))
        except TypeError as error:
            offered = ", ".join(["results", "truth", *grid_keys])
            raise DefinitionError(
                f"The measure {name}{signature} cannot be called: {error}. "
                f"It can be given: {offered}."
            ) from None
        return cls(name, function, truth_parameter, keys)

    def resampled(self, results: CellResults, cell: Cell, seed: int) -> Array:
        """The measure, and then its value in each resample of the replications.

        The resamples depend only on the seed and on the number of replications. So two answers
        with the same replications are resampled in pairs, and no other cell or measure matters.

        Args:
            results: Replications that all succeeded.
            cell: Their cell.
            seed: The simulation's seed.

        Returns:
            Shape (1 + RESAMPLES,). It is NaN throughout if the measure is.
        """
        statistics = np.full(1 + RESAMPLES, np.nan)
        frame = _as_frame(results)
        n = len(frame)
        if n == 0:
            return statistics

        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(action="ignore"):  # or each would be shown for every resample
            statistics[0] = self._call(frame.copy(), results, cell)
            if n > 1 and np.isfinite(statistics[0]):
                for position in range(1, len(statistics)):
                    resample = frame.take(rng.integers(n, size=n))
                    resample.index = frame.index
                    statistics[position] = self._call(resample, results, cell)
        return statistics

    def _call(self, frame: pd.DataFrame, results: CellResults, cell: Cell) -> float:
        keywords = {key: cell[key] for key in self.keys}
        if self.truth_parameter:
            keywords[self.truth_parameter] = _truth_argument(frame, results)

        try:
            value = self.function(frame, **keywords)
        except Exception as error:
            raise DefinitionError(
                f"The measure {self.name!r} fails. Its `results` have the columns "
                f"{', '.join(['replication', *results.values, 'truth'])}.\n{own_traceback(error)}"
            ) from None

        if value is None or value is pd.NA:
            return np.nan
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Real | np.bool_):
            raise DefinitionError(
                f"The measure {self.name!r} returned a {type(value).__name__}. Return one number."
            )
        return float(value)


def _truth_parameter(others: list[inspect.Parameter], keys: Collection[str]) -> str | None:
    """The keyword for the truth, given the parameters after `results` and those that keys fill."""
    if any(other.name == "truth" for other in others) and "truth" not in keys:
        return "truth"
    if not others:
        return None

    second = others[0]
    is_filled = second.name in keys or second.default is not second.empty
    if is_filled:
        return None

    is_starred = second.kind in (second.VAR_POSITIONAL, second.VAR_KEYWORD)
    return "truth" if is_starred else second.name


def with_bootstrap_error(statistics: Array, n_replications: int) -> Measured:
    """From `OwnMeasure.resampled`. There is no error if any resample's value is not finite."""
    resamples = statistics[1:]
    mc_se = resamples.std(ddof=1) if np.isfinite(resamples).all() else np.nan
    return Measured(statistics[0], mc_se, n_replications)


def _as_frame(results: CellResults) -> pd.DataFrame:
    """A row per replication. For a curve, each entry is an array with a value per point."""
    truths = np.broadcast_to(results.truth, results.values["estimate"].shape)
    columns: dict[str, Any] = {"replication": results.replication}
    for name, array in (results.values | {"truth": truths}).items():
        columns[name] = array if array.ndim == 1 else list(array)
    return pd.DataFrame(columns)


def _truth_argument(frame: pd.DataFrame, results: CellResults) -> Any:
    """The truth as the design gave it. One per draw is a column, resampled with the rows."""
    if results.has_truth_per_draw:
        return frame["truth"]
    if results.at is not None:
        return pd.Series(results.truth, results.at)
    return results.truth
