"""Two-step IV for the best linear approximation, and Hausman tests (Escanciano and Li 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample
from ivlab.methods.results import SampleResult, about, axes, literal, text_table
from ivlab.methods.two_step.core import Canonical, gcv_choice, hausman_score, influence, residuals
from ivlab.numerics.bases import IndicatorBasis, flexible_basis
from ivlab.numerics.linalg import Array, orthonormal
from ivlab.numerics.residualizer import Partialled
from ivlab.numerics.strength import anderson_rubin, classical_f, effective_f

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GCV_PENALTIES = np.geomspace(0.001, 0.1, 30)
MAX_JOINT_CELLS, MANY_FUNCTIONS = 32, 10
ESTIMATORS = {"ols": "OLS", "iv": "IV", "two_step": "Two-step IV"}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class TwoStepFit(SampleResult):
    """Coefficients of the best linear approximation, with robust standard errors.

    `comparison` has OLS and ordinary IV beside them. `hausman` has a row for the "standard" and
    the "robust" test: a t statistic with one regressor, a Wald statistic with several.
    `first_stage` has, per regressor, the `effective_F` of ordinary IV, the larger `F` of a linear
    and a cubic first stage, and the partial R-squared of the instrument that two-step IV builds.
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
        reach = checks.normal_critical_value(level) * self.std_errors
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def anderson_rubin(self, level: float = 0.95) -> list[tuple[float, float]]:
        """A confidence set for a linear model's slope that holds even if the instruments are weak.

        It is a list of intervals, which may be unbounded. If it is empty, the instruments disagree.
        """
        sample, residualizer = self._sample, self._sample.residualizer
        if len(sample.x_names) > 1:
            raise InputError("The Anderson-Rubin set needs a single endogenous regressor.")
        columns = (
            next(sample.first_stages()),
            residualizer.residualize(sample.y),
            residualizer.residualize(sample.x),
        )
        return anderson_rubin(residualizer, *columns, checks.positive("level", level, below=1))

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
            *([_in_words(self.anderson_rubin())] if len(self._sample.x_names) == 1 else []),
            f"Hausman tests of exogeneity\n{text_table(self.hausman, index=True)}",
            *filter(None, [self._remark]),
        ]


def _in_words(pieces: list[tuple[float, float]]) -> str:
    text = " and ".join(f"[{low:.5g}, {high:.5g}]" for low, high in pieces)
    return f"Anderson-Rubin 95% set for IV: {text or 'empty, since the instruments disagree'}"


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
    absorb: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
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
    roles = {"controls": controls, "absorb": absorb, "weights": weights, "clusters": clusters}
    sample = checked_sample(data, y=y, x=x, z=z, **roles, several_x=True, intercept=intercept)
    count, residualizer = len(sample.x_names), sample.residualizer
    if len(sample.z_names) < count:
        raise InputError(f"z: {count} endogenous regressors need at least as many instruments.")
    checks.require_rows(sample.rows, len(sample.control_names) + x_size + z_size, "these bases")
    outcome, regressors = (
        residualizer.residualize(sample.y[:, None]),
        residualizer.residualize(sample.regressors),
    )

    def bases(z_size: int, x_size: int) -> tuple[Partialled, Partialled]:
        return (
            Partialled(
                _design(sample.instruments, z_size, residualizer.total_weight), residualizer
            ),
            Partialled(_design(sample.regressors, x_size, residualizer.total_weight), residualizer),
        )

    z_basis, x_basis = bases(z_size, x_size)
    instrument, chosen, linear = _instrument(outcome, regressors, z_basis, x_basis, penalties)
    _warn_if_overfitted(sample, z_basis, regressors)
    del z_basis, x_basis
    # The curve's problem is the dual of the instrument's, so the sizes swap.
    curve = None if linear else _curve(outcome, *bases(x_size, z_size), chosen)
    ordinary = next(sample.first_stages())
    projected = ordinary @ residualizer.inner(ordinary, regressors)

    constant = bool(intercept) and not sample.roles["absorb"]
    names, comparison = [*["intercept"] * constant, *sample.control_names, *sample.x_names], {}
    for key, used in zip(ESTIMATORS, (regressors, projected, instrument), strict=True):
        params, cov = _fit(sample, outcome, regressors, used, curve if key == "two_step" else None)
        params, cov = params[1 - constant :], cov[1 - constant :, 1 - constant :]
        comparison[key], comparison[f"{key}_se"] = params, np.sqrt(np.diag(cov).clip(min=0))
    table = pd.DataFrame(comparison, index=names)
    explained = residualizer.inner(residualizer.orthonormal(instrument)[0], regressors)
    return TwoStepFit(
        params=table.two_step.rename("estimate"),
        std_errors=table.two_step_se.rename("std_error"),
        cov=pd.DataFrame(cov, index=names, columns=names),
        comparison=table,
        hausman=_hausman(sample, instrument),
        first_stage=pd.DataFrame(
            {
                "F": _larger_f(sample, regressors),
                "partial_r2": (explained**2).sum(axis=0) / (residualizer.weights @ regressors**2),
                "effective_F": effective_f(residualizer, ordinary, regressors),
            },
            index=sample.x_names,
        ),
        _remark=linear,
        **about(sample, penalty=chosen, z_size=z_size, x_size=x_size, intercept=intercept),
    )


def _warn_if_overfitted(sample: Sample, z_basis: Partialled, regressors: Array) -> None:
    """The bias towards OLS is about one over the F of the whole basis, however strong z is."""
    size, residualizer = z_basis.whitener.shape[1], sample.residualizer
    explained = np.sum((z_basis.whitener.T @ z_basis.moments(regressors)) ** 2, axis=0)
    noise = size * (residualizer.weights @ regressors**2 - explained) / max(sample.rows - size, 1)
    strong = sample.strength.min() >= checks.WEAK_F  # or else the user has been told
    if strong and size > MANY_FUNCTIONS and (explained < checks.WEAK_F * noise).any():
        warn(
            f"z: the instruments' basis has {size} functions, enough to fit noise in x and draw "
            "two-step IV towards OLS. Lower z_size, or use fewer instruments."
        )


def _larger_f(sample: Sample, regressors: Array) -> Array:
    """The classical F gives false comfort with weights, clusters or a second regressor."""
    residualizer = sample.residualizer
    if residualizer.is_weighted or residualizer.clusters is not None or regressors.shape[1] > 1:
        return np.max(
            [effective_f(residualizer, each, regressors) for each in sample.first_stages()], 0
        )
    return np.max(
        [[classical_f(residualizer, z, regressors[:, 0])] for z in sample.first_stages()], 0
    )


def _design(columns: Array, size: int, count: float) -> sparse.csr_array:
    """Additive splines. The discrete columns are saturated jointly if they make few cells."""
    bases = [flexible_basis(column, size) for column in columns.T]
    discrete = [isinstance(basis, IndicatorBasis) for basis in bases]
    blocks = [basis.sparse(column) for basis, column in zip(bases, columns.T, strict=True)]
    if 1 < sum(discrete) < MAX_JOINT_CELLS:
        cells = np.unique(columns[:, discrete], axis=0, return_inverse=True)[1].ravel()
        if cells.max() < min(MAX_JOINT_CELLS, count / 20):
            blocks.append(IndicatorBasis(np.unique(cells)).sparse(cells))
    return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")


def _instrument(
    y: Array, x: Array, z_basis: Partialled, x_basis: Partialled, penalties: Array
) -> tuple[Array, float, str]:
    """(10) at the chosen penalty; and, if that is only linear IV, why."""
    linear, count, inner = "", x.shape[1], z_basis.residualizer.inner
    if x_basis.whitener.shape[1] == count:
        linear = "A binary regressor has a linear curve: this is 2SLS on the instruments' basis."
    elif z_basis.whitener.shape[1] == count:
        linear = (
            "A binary instrument leaves nothing to choose: this is ordinary IV, which is the best "
            "linear approximation only if the curve is linear."
        )
    penalties = np.zeros(1) if linear else penalties
    path = Canonical.of(z_basis.whitener, z_basis.cross(x_basis), x_basis.whitener)
    if np.sum(path.strength > 1e-10) < count:
        raise InputError("z: the instruments are unrelated to x in this sample.")
    x_moments, gram = z_basis.moments(x), inner(x, x)
    slopes = path.slopes(x_moments, z_basis.moments(y), penalties)
    chosen = penalties[gcv_choice(slopes, np.linalg.solve(gram, inner(x, y)), gram)]
    return (
        z_basis.times(path.coefficients(x_moments, chosen))(slice(None)),
        float(chosen[0]),
        linear,
    )


def _curve(y: Array, z_basis: Partialled, x_basis: Partialled, penalty: float) -> Array:
    """(11), at the instrument's penalty: the paper names none for it."""
    cross, root = x_basis.cross(z_basis), z_basis.whitener
    moments = cross @ root @ (root.T @ z_basis.moments(y))
    path = Canonical.of(x_basis.whitener, cross, root)
    return x_basis.times(path.coefficients(moments, np.array([penalty])))(slice(None))


def _fit(
    sample: Sample, y: Array, x: Array, instrument: Array, curve: Array | None
) -> tuple[Array, Array]:
    """The intercept, controls and slopes, and their covariance: (12) given a curve, else HC0."""
    residualizer = sample.residualizer
    inverse = np.linalg.inv(residualizer.inner(instrument, x))
    slopes = inverse @ residualizer.inner(instrument, y)
    line = x @ slopes
    own = influence(y.T, x.T, instrument.T, (line if curve is None else curve).T, slopes.T).T
    own, errors = residualizer.weigh(own), residualizer.weigh(y - line)
    cov = residualizer.covariance(
        lambda rows: np.hstack(
            [errors[rows], errors[rows] * residualizer.coordinates(rows), own[rows]]
        )
    )
    # The others are the coefficients of y - x'slopes on the controls, so both errors carry over.
    both = np.column_stack([sample.y, sample.regressors])
    controls = residualizer.slopes(both)
    others = np.vstack([residualizer.mean(both) - residualizer.means @ controls, controls])
    direct = np.pad(residualizer.to_slopes, ((1, 0), (1, 0)))
    direct[0] = np.append(
        1 / residualizer.total_weight, -residualizer.means @ residualizer.to_slopes
    )
    mapping = np.block(
        [[direct, -others[:, 1:] @ inverse], [np.zeros((len(inverse), direct.shape[1])), inverse]]
    )
    return np.append(others @ np.append(1, -slopes), slopes), mapping @ cov @ mapping.T


def _hausman(sample: Sample, instrument: Array) -> pd.DataFrame:
    """Section 4's tests. Both regressions have an intercept, whether or not the model does."""
    residualizer = sample.residualizer
    constant = residualizer.residualize(np.ones(sample.rows))
    if (size := float(residualizer.inner(constant, constant))) < 1e-14 * residualizer.total_weight:
        size = np.inf  # the model has one already

    def net(columns: Array) -> Array:
        """With a row per column, and weighted."""
        rest = residualizer.residualize(columns)
        rest = rest - np.outer(constant, residualizer.inner(constant, rest) / size)
        return rest.T * np.sqrt(residualizer.weights)

    y, x = net(sample.y[:, None]), net(sample.regressors)
    rows: dict[str, dict[str, Any]] = {}
    for name, columns in {"standard": sample.instruments, "robust": instrument}.items():
        used = orthonormal(net(columns).T).T
        wald = statistic = 0.0  # stands if x is its own instrument, since IV is then OLS
        endogenous = (residuals(x, used) ** 2).sum(axis=1) > 1e-10 * (x**2).sum(axis=1)
        if endogenous.any():
            score, contributions = hausman_score(y, x, used, endogenous)
            spread = np.linalg.norm(sums := residualizer.cluster_sums(contributions.T), axis=0)
            ratios, sums = score[:, 0] / spread, sums / spread
            wald = ratios @ np.linalg.pinv(sums.T @ sums) @ ratios
            statistic = ratios[0] if len(x) == 1 else wald
        df = max(int(endogenous.sum()), 1)
        rows[name] = {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, wald)}
    return pd.DataFrame.from_dict(rows, orient="index")
