"""Two-step IV for the best linear approximation, and Hausman tests (Escanciano and Li 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from ivlab.errors import InputError
from ivlab.methods import checks
from ivlab.methods.checks import Sample
from ivlab.methods.columns import Columns
from ivlab.methods.results import SampleResult, about, axes, literal, text_table
from ivlab.numerics.bases import IndicatorBasis, flexible_basis
from ivlab.numerics.linalg import Array, least_squares
from ivlab.numerics.partialled import PartialledBasis
from ivlab.numerics.two_step import Canonical, gcv_choice, hausman_score, influence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GCV_PENALTIES = np.geomspace(0.001, 0.1, 30)
MOST_JOINT_CELLS = 32
ESTIMATORS = {"ols": "OLS", "iv": "IV", "two_step": "Two-step IV"}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class TwoStepFit(SampleResult):
    """Coefficients of the best linear approximation, with robust standard errors.

    `comparison` has OLS and ordinary IV beside them. `hausman` has a row for the "standard" and
    the "robust" test: a t statistic with one regressor, a Wald statistic with several.
    `first_stage` has, per regressor, the F statistic and the partial R-squared of the instrument
    that two-step IV builds.
    """

    title = "Two-step IV"
    params: pd.Series
    std_errors: pd.Series
    cov: pd.DataFrame
    comparison: pd.DataFrame
    hausman: pd.DataFrame
    first_stage: pd.DataFrame
    _remark: str

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        reach = checks.normal_reach(level) * self.std_errors
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({"estimate": self.params, "std_error": self.std_errors})
        return frame.join(self.conf_int()).rename_axis("term").reset_index()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The three estimates of each endogenous coefficient, with 95% intervals."""
        ax = axes(ax, f"Effect on {self._sample.y_name}", "")
        for name in self._sample.x_names:
            row = self.comparison.loc[name]
            labels = [literal(f"{name}: {label}") for label in ESTIMATORS.values()]
            errors = [1.96 * row[f"{key}_se"] for key in ESTIMATORS]
            ax.errorbar(row[list(ESTIMATORS)], labels, xerr=errors, fmt="o", capsize=3)
        ax.margins(y=0.25)
        ax.invert_yaxis()
        return ax

    def _sections(self) -> list[str]:
        side_by_side = pd.DataFrame(
            {
                label: self.comparison[key].map("{:.5g}".format)
                + self.comparison[f"{key}_se"].map(" ({:.3g})".format)
                for key, label in ESTIMATORS.items()
            }
        )
        return [
            f"Estimates (robust standard errors)\n{text_table(side_by_side, index=True)}",
            f"Strength of the instruments\n{text_table(self.first_stage, index=True)}",
            f"Hausman tests of exogeneity\n{text_table(self.hausman, index=True)}",
            *filter(None, [self._remark]),
        ]


def two_step_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    intercept: bool = True,
    penalty: float | str | Sequence[float] = "gcv",
    z_size: int = 6,
    x_size: int = 12,
) -> TwoStepFit:
    """IV with an instrument h(z) built so that E[h(z) | x] = x: (10), (12) and (15).

    It estimates what OLS would if x were exogenous, even when the structural curve is not linear.

    Args:
        x: One endogenous regressor, or a list.
        intercept: Whether the line has one.
        penalty: The Tikhonov penalty; a list to choose from by GCV; or "gcv", which chooses among
            30 values from 0.001 to 0.1.
        z_size: Cubic B-splines per instrument. A variable with no more levels is saturated.
        x_size: The same per regressor.
    """
    checks.flag("intercept", intercept)
    z_size, x_size = checks.whole("z_size", z_size, 2), checks.whole("x_size", x_size, 2)
    penalties = checks.penalty_candidates(penalty, "gcv", GCV_PENALTIES, zero=True)
    sample = checks.checked_sample(
        data, y=y, x=x, z=z, controls=controls, several_x=True, intercept=intercept
    )
    count = len(sample.x_names)
    if len(sample.z_names) < count:
        raise InputError(f"z: {count} endogenous regressors need at least as many instruments.")
    checks.require_rows(sample.rows, sample.controls.shape[1] + x_size + z_size, "these bases")
    exogenous = np.column_stack([np.ones((sample.rows, int(intercept))), sample.controls])
    span = np.linalg.qr(exogenous)[0]
    outcome, regressors = _net(sample.y[:, None], span), _net(sample.regressors, span)

    def bases(z_size: int, x_size: int) -> tuple[PartialledBasis, PartialledBasis]:
        return (
            PartialledBasis(_design(sample.instruments, z_size), span),
            PartialledBasis(_design(sample.regressors, x_size), span),
        )

    instrument, chosen, linear = _instrument(outcome, regressors, *bases(z_size, x_size), penalties)
    # The curve's problem is the dual of the instrument's, so the sizes swap.
    curve = None if linear else _curve(outcome, *bases(x_size, z_size), chosen)
    ordinary = _net(sample.instruments, span)
    ordinary /= np.linalg.norm(ordinary, axis=1, keepdims=True)
    projected = least_squares(ordinary.T, regressors.T).T @ ordinary

    names = [*["intercept"] * intercept, *sample.control_names, *sample.x_names]
    comparison = {}
    for key, weights in zip(ESTIMATORS, (regressors, projected, instrument), strict=True):
        params, cov = _fit(
            sample, exogenous, outcome, regressors, weights, curve if key == "two_step" else None
        )
        comparison[key], comparison[f"{key}_se"] = params, np.sqrt(np.diag(cov))
    table = pd.DataFrame(comparison, index=names)
    tested = np.linalg.qr(np.column_stack([span, np.ones((sample.rows, int(not intercept)))]))[0]
    if not intercept and np.allclose(_net(np.ones((sample.rows, 1)), span), 0):
        tested = span  # a control is the constant already
    fitted = least_squares(instrument.T, regressors.T).T @ instrument
    return TwoStepFit(
        params=table.two_step.rename("estimate"),
        std_errors=table.two_step_se.rename("std_error"),
        cov=pd.DataFrame(cov, index=names, columns=names),
        comparison=table,
        hausman=_hausman(sample, tested, instrument),
        first_stage=pd.DataFrame(
            {
                "F": checks.first_stage_strength(sample),
                "partial_r2": (fitted**2).sum(axis=1) / (regressors**2).sum(axis=1),
            },
            index=sample.x_names,
        ),
        _remark=linear,
        **about(sample, penalty=chosen, z_size=z_size, x_size=x_size, intercept=intercept),
    )


def _net(columns: Array, span: Array) -> Array:
    """Residuals on an orthonormal span, with a row per column."""
    return (columns - span @ (span.T @ columns)).T


def _design(columns: Array, size: int) -> sparse.csr_array:
    """Additive splines. The discrete columns are saturated jointly if they make few cells."""
    bases = [flexible_basis(column, size) for column in columns.T]
    discrete = [isinstance(basis, IndicatorBasis) for basis in bases]
    blocks = [basis.sparse(column) for basis, column in zip(bases, columns.T, strict=True)]
    if sum(discrete) > 1:
        cells = np.unique(columns[:, discrete], axis=0, return_inverse=True)[1]
        if cells.max() < min(MOST_JOINT_CELLS, len(cells) / 20):
            blocks.append(IndicatorBasis(np.unique(cells)).sparse(cells))
    return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")


def _instrument(
    y: Array, x: Array, z_basis: PartialledBasis, x_basis: PartialledBasis, penalties: Array
) -> tuple[Array, float, str]:
    """(10) at the chosen penalty; and, if that is only linear IV, why."""
    linear = ""
    if x_basis.whitener.shape[1] == len(x):
        linear = "A binary regressor has a linear curve: this is 2SLS on the instruments' basis."
    elif z_basis.whitener.shape[1] == len(x):
        linear = (
            "A binary instrument leaves nothing to choose: this is ordinary IV, which is the best "
            "linear approximation only if the curve is linear."
        )
    penalties = np.zeros(1) if linear else penalties
    path = Canonical.of(z_basis.whitener, z_basis.cross(x_basis), x_basis.whitener)
    if np.sum(path.strength > 1e-10) < len(x):
        raise InputError("z: the instruments are unrelated to x in this sample.")
    x_moments = z_basis.moments(x)
    slopes = path.slopes(x_moments, z_basis.moments(y), penalties)
    chosen = penalties[gcv_choice(slopes, np.linalg.solve(x @ x.T, x @ y.T), x @ x.T)]
    return z_basis.evaluate(path.coefficients(x_moments, chosen)), float(chosen[0]), linear


def _curve(y: Array, z_basis: PartialledBasis, x_basis: PartialledBasis, penalty: float) -> Array:
    """(11), at the instrument's penalty: the paper names none for it."""
    cross, root = x_basis.cross(z_basis), z_basis.whitener
    moments = cross @ root @ (root.T @ z_basis.moments(y))
    path = Canonical.of(x_basis.whitener, cross, root)
    return x_basis.evaluate(path.coefficients(moments, np.array([penalty])))


def _fit(
    sample: Sample, exogenous: Array, y: Array, x: Array, instrument: Array, curve: Array | None
) -> tuple[Array, Array]:
    """All coefficients and their covariance: (12) given a curve, and otherwise HC0."""
    bread = instrument @ x.T
    slopes = np.linalg.solve(bread, instrument @ y.T).T
    line = slopes @ x
    scores = np.linalg.solve(
        bread, influence(y, x, instrument, line if curve is None else curve, slopes)
    )
    # The controls' coefficients are those of y - x'slopes on them, so both errors carry over.
    span, triangle = np.linalg.qr(exogenous)
    to_controls = np.linalg.solve(triangle, span.T)
    loadings = to_controls @ sample.regressors
    scores = np.vstack([to_controls * (y - line) - loadings @ scores, scores])
    return np.append(to_controls @ sample.y - loadings @ slopes[0], slopes), scores @ scores.T


def _hausman(sample: Sample, span: Array, instrument: Array) -> pd.DataFrame:
    """Section 4's tests. Both regressions have an intercept, whether or not the model does."""
    y, x = _net(sample.y[:, None], span), _net(sample.regressors, span)
    rows: dict[str, dict[str, Any]] = {}
    for name, columns in {"standard": sample.instruments, "robust": instrument.T}.items():
        net = _net(columns, span)
        wald = statistic = 0.0  # stands if x is its own instrument, since IV is then OLS
        if np.linalg.matrix_rank(np.corrcoef(net, x), tol=1e-10) > len(net):
            score, variance = hausman_score(y, x, net)
            spread = np.sqrt(np.diag(variance))
            ratios = score[:, 0] / spread
            wald = ratios @ np.linalg.pinv(variance / np.outer(spread, spread)) @ ratios
            statistic = ratios[0] if len(x) == 1 else wald
        rows[name] = {"statistic": statistic, "df": len(x), "p_value": special.chdtrc(len(x), wald)}
    return pd.DataFrame.from_dict(rows, orient="index")
