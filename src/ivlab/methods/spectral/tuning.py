"""Choosing the penalty, for both spectral estimators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import warn
from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.methods.spectral.core.filters import SCHEMES, Equation, Folds, Scheme, choose
from ivlab.numerics.linalg import Array

SPLITS = {"cv": 4, "cv5": 1, "residual": 1}
FOLDS = 5
RELATIVE_PENALTIES = np.geomspace(1e-6, 1, 49)


@dataclass(frozen=True)
class Tuned:
    equation: Equation
    penalty: float
    criterion: pd.Series


@dataclass(frozen=True)
class Tuning:
    """`penalties` is None where the default grid, relative to the operator's norm, applies."""

    scheme: Scheme
    rule: str
    penalties: Array | None
    seed: int

    @classmethod
    def checked(cls, scheme: str, iterations: int, penalty: Any, grid: Any, seed: int) -> "Tuning":
        checks.choice("scheme", scheme, SCHEMES)
        if isinstance(penalty, str):
            checks.choice("penalty, unless it is a number,", penalty, SPLITS)
        rule, given = (penalty, grid) if isinstance(penalty, str) else ("cv", penalty)
        if given is not None:
            given = np.unique([checks.positive("penalty", value) for value in np.ravel(given)])
            checks.finite_vector("penalty", given)
        iterations = checks.whole("iterations", iterations, 1)
        return cls(Scheme(scheme, iterations), rule, given, checks.whole("seed", seed, 0))

    @property
    def is_fixed(self) -> bool:
        return self.penalties is not None and len(self.penalties) == 1

    def labels(self, sample: Sample) -> list[Array]:
        """Random folds. Dealing them in sorted order frees them of the order of the rows."""
        if self.is_fixed:
            return [np.zeros(sample.rows, dtype=np.intp)]
        checks.require_rows(sample.rows, 4 * FOLDS, "choosing the penalty")
        generator, order = np.random.default_rng(self.seed), canonical_order(sample)
        return [sample.independent.folds(generator, FOLDS, order) for _ in range(SPLITS[self.rule])]

    def run(self, sample: Sample, sums: Callable[[Array], Folds], spared: int = 0) -> Tuned:
        """The last `spared` coordinates do not stretch the default grid, so they shrink less."""
        splits = [sums(labels) for labels in self.labels(sample)]
        whole, penalties = splits[0].whole, self.penalties
        if penalties is None:
            rest = Equation(whole.operator[:, : -spared or None], whole.target)
            penalties = default_penalties(rest, self.scheme)
        if self.is_fixed:
            return Tuned(whole, float(penalties[0]), pd.Series(dtype=float))
        best, values = choose(self.rule, splits, self.scheme, penalties)
        if best in (0, len(penalties) - 1):
            shrunk = "little more than a line" if spared else "mostly shrinkage"
            end, risk = ("largest", shrunk) if best else ("smallest", "mostly noise")
            warn(
                f"The rule {self.rule!r} chose the {end} penalty, {penalties[best]:.3g}, at the "
                f"edge of its grid. The estimate may be {risk}: look at `criterion`."
            )
        criterion = pd.Series(values, pd.Index(penalties, name="penalty"), name="criterion")
        return Tuned(whole, float(penalties[best]), criterion)

    def describe(self, tuned: Tuned) -> dict[str, Any]:
        iterated = self.scheme.name == "iterated_tikhonov"
        return {
            "scheme": self.scheme.name,
            "iterations": self.scheme.iterations if iterated else None,
            "penalty": tuned.penalty,
            "rule": None if self.is_fixed else self.rule,
        }


def default_penalties(equation: Equation, scheme: Scheme) -> Array:
    """Landweber's penalty is one over a number of steps, so it has no units to adapt to."""
    # Just below the largest eigenvalue, so that rounding never decides whether a cut-off keeps it.
    scale = 1 if scheme.name == "landweber" else 0.999 * equation.spectrum[0][-1]
    return scale * RELATIVE_PENALTIES


def canonical_order(sample: Sample) -> Array:
    order = np.argsort(sample.x)
    if np.diff(sample.x[order]).all():
        return order
    return np.lexsort([*sample.instruments.T, *sample.regressors.T[:0:-1], sample.y, sample.x])
