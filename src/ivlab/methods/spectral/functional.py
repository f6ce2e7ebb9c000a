"""High-dimensional and functional IV regression (section 3.4.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import checked_sample
from ivlab.methods.results import about, axes, text_table
from ivlab.methods.spectral.core.diameter import NODES, Visibility, hats
from ivlab.methods.spectral.core.filters import Folds
from ivlab.methods.spectral.identification import Regularised
from ivlab.methods.spectral.tuning import Tuning
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DIMENSIONS = 1000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FunctionalFit(Regularised):
    """`params` estimates the part of the coefficients that the instruments identify."""

    title = "Functional IV"
    params: pd.Series
    intercept: float
    _regressors: Array
    _instruments: Array
    _solver: Array
    _residuals: Array

    def _intervals(self, estimates: Array, solver: Array, level: float) -> pd.DataFrame:
        residualizer, scores = (
            self._sample.residualizer,
            self._instruments * self._residuals[:, None],
        )
        root = np.linalg.qr(
            residualizer.cluster_sums(residualizer.weigh(scores - residualizer.mean(scores))), "r"
        )
        errors = np.linalg.norm(solver @ np.transpose(root), axis=1) / residualizer.total_weight
        reach = errors * checks.normal_critical_value(level)
        limits = {"lower": estimates - reach, "upper": estimates + reach}
        return pd.DataFrame({"estimate": estimates, "std_error": errors, **limits})

    def functional(self, weights: ArrayLike, level: float = 0.95) -> pd.Series:
        """weights @ params, with Theorem 5.2's interval.

        It allows for noise but not for the penalty's bias, nor for any part of `weights` that the
        instruments cannot see.
        """
        vector = checks.finite_vector("weights", weights)[None]
        if vector.size != len(self.params):
            raise InputError(f"weights: give one for each of the {len(self.params)} columns of x.")
        estimate = vector @ self.params.to_numpy()
        return self._intervals(estimate, vector @ self._solver, level).iloc[0].rename("functional")

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        frame = self._intervals(self.params.to_numpy(), self._solver, level)
        frame.insert(0, "x", self.params.index)
        return frame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax, frame = axes(ax, "Column of x", "Coefficient"), self.to_frame()
        (line,) = ax.plot(frame.index + 1, frame.estimate, label=self.title)
        ax.fill_between(
            frame.index + 1, frame.lower, frame.upper, color=line.get_color(), alpha=0.2
        )
        return ax

    def _new_visibility(self) -> Visibility:
        columns = len(self.params)
        basis = hats(np.linspace(0, 1, columns), min(columns, NODES))
        rows, residualizer = np.arange(self.rows_used), self._sample.residualizer
        parts = self._regressors @ basis, rows, self._instruments
        return Visibility(*parts, residualizer.weights, residualizer.clusters)

    def _sections(self) -> list[str]:
        shown = np.unique(np.linspace(0, len(self.params) - 1, 12).astype(int))
        note = f"{len(shown)} of {len(self.params)} coefficients. Intervals ignore shrinkage."
        return [text_table(self.to_frame().iloc[shown]), note]


def _coordinates(columns: Array) -> tuple[Array, Array]:
    """The rows in an orthonormal basis with no more members than rows or columns; that basis."""
    if columns.shape[1] <= len(columns):
        return columns, np.eye(columns.shape[1])
    basis, triangle = np.linalg.qr(columns.T)
    return triangle.T, basis


def fold_sums(
    y: Array, regressors: Array, instruments: Array, labels: Array, weights: Array
) -> Folds:
    instruments = instruments * weights[:, None]
    folds = [labels == label for label in range(labels.max() + 1)]
    return Folds(
        np.array([instruments[rows].T @ regressors[rows] for rows in folds]),
        np.array([y[rows] @ instruments[rows] for rows in folds]),
        np.bincount(labels, weights),
    )


def functional_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    scheme: str = "tikhonov",
    penalty: float | str | Sequence[float] = "cv",
    seed: int = 0,
    iterations: int = 2,
    candidates: Sequence[float] | Array | None = None,
    intercept: bool = True,
    standardize: bool = True,
    weights: Columns = None,
    clusters: Columns = None,
) -> FunctionalFit:
    """Fit y = x @ params + error, where x and z may have more columns than rows.

    `scheme`, `penalty`, `seed`, `iterations` and `candidates` are those of `spectral_iv`.

    Args:
        intercept: Centre y, x and z.
        standardize: Penalise each column per standard deviation, so that units do not matter.
            Turn it off where the columns are one function at many points.
    """
    checks.flag("standardize", standardize)
    checks.flag("intercept", intercept)
    tuning = Tuning.checked(scheme, iterations, penalty, candidates, seed)
    sample = checked_sample(
        data, y=y, x=x, z=z, weights=weights, clusters=clusters, several_x=True, functional=True
    )
    if min(sample.rows, max(len(sample.x_names), len(sample.z_names))) > MAX_DIMENSIONS:
        raise InputError(
            f"Either the rows or the columns must number at most {MAX_DIMENSIONS:,}. Average "
            "neighbouring columns, or keep their leading principal components."
        )
    parts = (sample.y, sample.regressors, sample.instruments)
    outcome, regressors, instruments = (
        part - intercept * sample.residualizer.mean(part) for part in parts
    )
    units = []
    for role, columns in (("x", sample.regressors), ("z", sample.instruments)):
        varies = np.ptp(columns, axis=0) > 0
        if not varies.any():
            raise InputError(f"{role}: every column is constant. Choose columns that vary.")
        units.append(np.where(varies & standardize, weighted.spread(columns, sample.weights), 1))
    (x_scores, x_basis), z_scores = _coordinates(regressors / units[0]), instruments / units[1]
    z_scores = _coordinates(z_scores)[0]
    tuned = tuning.run(
        sample, lambda labels: fold_sums(outcome, x_scores, z_scores, labels, sample.weights)
    )
    solver = x_basis @ tuned.equation.solver(tuning.scheme, tuned.penalty) / units[0][:, None]
    params = solver @ tuned.equation.target
    return FunctionalFit(
        params=pd.Series(params, sample.x_names, name="estimate"),
        intercept=intercept
        * float(sample.residualizer.mean(sample.y - sample.regressors @ params)),
        criterion=tuned.criterion,
        _equation=tuned.equation,
        _regressors=regressors,
        _instruments=z_scores,
        _solver=solver,
        _residuals=outcome - regressors @ params,
        **about(sample, **tuning.describe(tuned), standardize=standardize),
    )
