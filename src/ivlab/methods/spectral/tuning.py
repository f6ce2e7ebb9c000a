"""Choosing the penalty, for both spectral estimators. `core.filters` has the rules' criteria."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd

from ivlab.errors import warn
from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.methods.spectral.core.filters import SCHEMES, Equation, FoldSums, Scheme, choose_penalty
from ivlab.numerics.linalg import Array

SPLITS = {"cv": 4, "cv5": 1, "residual": 1}  # how often each rule divides the sample into folds
FOLDS = 5
MIN_ROWS_PER_FOLD = 4
RELATIVE_PENALTIES = np.geomspace(1e-6, 1, 49)

# The grid ends just below the largest eigenvalue, so that rounding never decides whether a cut-off
# keeps it.
GRID_TOP = 0.999


class TuningReport(TypedDict):
    """The entries of a result's `tuning` that both estimators have."""

    scheme: str
    iterations: int | None
    penalty: float
    rule: str | None


@dataclass(frozen=True)
class TunedEquation:
    """The whole sample's equation, its penalty, and the criterion by candidate if a rule chose."""

    equation: Equation
    penalty: float
    criterion: pd.Series


@dataclass(frozen=True)
class Tuning:
    """How the penalty is to be chosen.

    Attributes:
        scheme: The filter.
        rule: A key of `SPLITS`.
        penalties: The candidates in ascending order, or None for `default_penalties`. A single
            candidate is a fixed penalty.
        seed: For the random folds.
    """

    scheme: Scheme
    rule: str
    penalties: Array | None
    seed: int

    @classmethod
    def checked(
        cls,
        scheme: str,
        iterations: int,
        penalty: float | str | Sequence[float],
        candidates: Sequence[float] | Array | None,
        seed: int,
    ) -> "Tuning":
        """From the arguments of `spectral_iv` or `functional_iv`."""
        checks.choice("scheme", scheme, SCHEMES)
        given: float | Sequence[float] | Array | None
        if isinstance(penalty, str):
            checks.choice("penalty, unless it is a number,", penalty, SPLITS)
            rule = penalty
            given = candidates
        else:
            rule = "cv"
            given = penalty
            if candidates is not None:
                warn(
                    "candidates is ignored, because penalty already gives the value or values. "
                    "To choose among the candidates, name a rule, such as penalty='cv'."
                )

        penalties = None
        if given is not None:
            penalties = np.unique([checks.positive("penalty", value) for value in np.ravel(given)])
            checks.finite_vector("penalty", penalties)

        iterations = checks.whole("iterations", iterations, 1)
        seed = checks.whole("seed", seed, 0)
        return cls(Scheme(scheme, iterations), rule, penalties, seed)

    @property
    def is_fixed(self) -> bool:
        return self.penalties is not None and len(self.penalties) == 1

    def draw_folds(self, sample: Sample) -> list[Array]:
        """For each of the rule's splits, every row's fold. A fixed penalty has a single fold."""
        if self.is_fixed:
            return [np.zeros(sample.rows, dtype=np.intp)]

        checks.require_rows(sample.rows, MIN_ROWS_PER_FOLD * FOLDS, "choosing the penalty")
        generator = np.random.default_rng(self.seed)
        order = _canonical_order(sample)
        return [sample.independent.folds(generator, FOLDS, order) for _ in range(SPLITS[self.rule])]

    def run(
        self, sample: Sample, fold_sums: Callable[[Array], FoldSums], has_trend: bool = False
    ) -> TunedEquation:
        """Choose the penalty, with a warning if it is at an end of the grid.

        Args:
            sample: The data to divide into folds.
            fold_sums: Given each row's fold, the sums that make K and r.
            has_trend: Whether the last coordinate of h is a line in x. That is scaled up so as
                to be shrunk less, and must not stretch the default grid in turn.
        """
        splits = [fold_sums(folds) for folds in self.draw_folds(sample)]
        whole = splits[0].whole
        penalties = self.penalties
        if penalties is None:
            operator = whole.operator[:, :-1] if has_trend else whole.operator
            penalties = default_penalties(Equation(operator, whole.target), self.scheme)
        if self.is_fixed:
            return TunedEquation(whole, float(penalties[0]), pd.Series(dtype=float))

        chosen, values = choose_penalty(self.rule, splits, self.scheme, penalties)
        penalty = float(penalties[chosen])
        if chosen == 0:
            self._warn_of_edge("smallest", penalty, "mostly noise")
        elif chosen == len(penalties) - 1:
            risk = "little more than a line" if has_trend else "mostly shrinkage"
            self._warn_of_edge("largest", penalty, risk)

        criterion = pd.Series(values, pd.Index(penalties, name="penalty"), name="criterion")
        return TunedEquation(whole, penalty, criterion)

    def _warn_of_edge(self, end: str, penalty: float, risk: str) -> None:
        warn(
            f"The rule {self.rule!r} chose the {end} penalty, {penalty:.3g}, at the "
            f"edge of its grid. The estimate may be {risk}: look at `criterion`."
        )

    def report(self, penalty: float) -> TuningReport:
        """The settings in force, with None for those that played no part."""
        is_iterated = self.scheme.name == "iterated_tikhonov"
        return {
            "scheme": self.scheme.name,
            "iterations": self.scheme.iterations if is_iterated else None,
            "penalty": penalty,
            "rule": None if self.is_fixed else self.rule,
        }


def default_penalties(equation: Equation, scheme: Scheme) -> Array:
    """A geometric grid over six decades, up to about the largest eigenvalue of K'K.

    Landweber's penalty is one over a number of steps and has no units, so its grid ends at 1.
    """
    if scheme.name == "landweber":
        return RELATIVE_PENALTIES.copy()

    eigenvalues, _ = equation.spectrum
    return GRID_TOP * eigenvalues[-1] * RELATIVE_PENALTIES


def _canonical_order(sample: Sample) -> Array:
    """The rows sorted by their values, so that the folds do not depend on how the data are sorted.

    Ties in the first regressor are broken by y, the other regressors and the instruments.
    """
    order = np.argsort(sample.x)
    if np.diff(sample.x[order]).all():
        return order

    other_regressors = sample.regressors.T[1:]
    # The last key of lexsort is the primary one.
    return np.lexsort([*sample.instruments.T, *other_regressors[::-1], sample.y, sample.x])
