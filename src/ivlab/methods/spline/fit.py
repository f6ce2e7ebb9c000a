"""One-step smoothing spline IV (Beyhum, Lapenta and Lavergne 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample, held_at_zero, warn_if_counted
from ivlab.methods.results import Curve, about, text_table
from ivlab.methods.spline.core.likelihood import likelihood_penalty
from ivlab.methods.spline.core.system import Kernel, Spline, System
from ivlab.methods.spline.core.tilting import monotone_fit
from ivlab.methods.spline.core.validation import PAPER_PENALTIES, Split
from ivlab.numerics import weighted
from ivlab.numerics.index import first_stage_index, kernel_features, own_variation
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import dense

ROW_LIMIT = 5000  # for the paper's product kernel
PENALTIES = np.geomspace(1e-5, 1e3, 161)
SIGNS = {"increasing": 1, "decreasing": -1}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SplineFit(Curve):
    """A natural cubic spline.

    `params` holds the controls' coefficients, `criterion` the cross-validation criterion by
    penalty (empty without it), and `tilting` the weights that a monotone fit puts on y.
    """

    title = "Smoothing spline IV"
    params: pd.Series
    criterion: pd.Series
    tilting: Array
    _system: System
    _spline: Spline
    _rows: Array
    _centre: float
    _unit: float
    _shares: Array  # of the rows' residuals, in the move to where the controls are held
    _shift: float

    def _evaluate(self, at: Array, derivative: int) -> Array:
        values = self._spline((at - self._centre) / self._unit, derivative)
        return values / self._unit**derivative + self._shift * (derivative == 0)

    def _weights(self, at: Array, derivative: int) -> Array:
        points, weights = (at - self._centre) / self._unit, np.empty((len(at), self.rows_used))
        system, penalty, shares = self._system, self.tuning["penalty"], self._shares
        weights[:, self._rows] = system.weights(points, penalty, derivative)
        if shares.any() and not derivative:
            weights[:, self._rows] += shares - system.weights_of_sum(shares, penalty)
        return weights * self.tilting / self._unit**derivative

    def _sections(self) -> list[str]:
        controls = f"Controls\n{text_table(self.params.to_frame(), index=True)}"
        return super()._sections() + [controls] * (not self.params.empty)


def spline_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    penalty: float | str | Sequence[float] = "cv",
    monotone: str | None = None,
    standardize: bool = True,
    seed: int = 0,
    folds: int | ArrayLike = 2,
    repeats: int | None = None,
    absorb: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
    controls_at: str = "zero",
) -> SplineFit:
    """Minimise a kernel measure of E[y - h(x) | z] plus a penalty on the curvature of h: (2.8).

    Time and memory are linear in the rows.

    Args:
        penalty: A number, a list to cross-validate over, "cv" for a default list, or
            "likelihood", which is quicker and usually more accurate.
        monotone: "increasing" or "decreasing", imposed at the data points by tilting (5.2).
        standardize: Scale x and z, take the controls out linearly, and make one index of several
            instruments. Without this, the fit is the paper's formula.
        seed: For the random splits.
        folds: The number of folds, or a fold label for each row.
        repeats: How many random splits to average the criterion over. By default 20, falling
            to 3 as the rows grow from 5,000 to 30,000.
    """
    checks.flag("standardize", standardize)
    checks.choice("monotone", monotone, (None, *SIGNS))
    likelihood = isinstance(penalty, str) and penalty == "likelihood"
    default = PENALTIES if standardize else PAPER_PENALTIES
    grid = checks.penalty_candidates(1 if likelihood else penalty, "cv", default, also="likelihood")
    generator, at_zero = (
        np.random.default_rng(checks.whole("seed", seed, 0)),
        held_at_zero(controls_at),
    )
    roles = {"controls": controls, "absorb": absorb, "weights": weights, "clusters": clusters}
    sample = checked_sample(data, y=y, x=x, z=z, **roles)
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")
    checks.warn_if_outlier(sample.x, sample.x_names[0])

    residualizer, spread = sample.residualizer, weighted.spread(sample.x, sample.weights)
    centre, unit = float(residualizer.mean(sample.x)), float(spread) if standardize else 1.0
    scaled = (sample.x - centre) / unit
    system, rows = (
        _standard_system(sample, scaled) if standardize else _papers_system(sample, scaled, at_zero)
    )
    if grid is PENALTIES:  # a penalty is relative to the rows, and copies add none that count
        grid = grid * (residualizer.total_weight / sample.observations)
    if len(system.span[0]) < len(system.linear):
        raise InputError("z: the instruments are unrelated to x in this sample.")
    if len(sample.z_names) == 1 and len(np.unique(sample.instruments)) == 2:
        shape = "the curve rests on the controls" if system.controls.size else "the fit is a line"
        warn(f"z: {sample.z_names[0]!r} is binary and identifies one slope only, so {shape}.")
        grid = grid[-1:]
    elif likelihood:
        warn_if_counted(sample)
        best = likelihood_penalty(sample.independent, sample.y, scaled, sample.instruments)
        grid = np.array([best])

    criterion, outcome = pd.Series(dtype=float), sample.y[rows]
    if len(grid) > 1:
        splits, cleared = (
            _splits(sample, generator, rows, folds, repeats),
            _cleared(sample, system, rows),
        )
        scores = [Split(system, split).criterion(cleared, grid) for split in splits]
        criterion = pd.Series(np.mean(scores, axis=0), grid, name="criterion").sort_index()
        _warn_at_the_edge(criterion)
    chosen = float(criterion.idxmin() if len(grid) > 1 else grid[0])
    tilting = np.ones(sample.rows)
    if monotone:
        spline, tilting[rows] = monotone_fit(system, outcome, chosen, SIGNS[monotone])
    else:
        spline = system.fit(outcome, chosen)
    slopes, shares, shift = spline.line[2:], np.zeros(sample.rows), 0.0
    if standardize and sample.control_names:
        residuals = tilting * sample.y - spline(scaled)
        slopes = residualizer.slopes(residuals[:, None])[:, 0]
        shares = residualizer.intercept_weights(at_zero) - residualizer.intercept_weights(False)
        shift = float(shares @ residuals)
    return SplineFit(
        params=pd.Series(slopes, sample.control_names, name="estimate"),
        criterion=criterion.rename_axis("penalty"),
        tilting=tilting,
        _system=system,
        _spline=spline,
        _rows=rows,
        _centre=centre,
        _unit=unit,
        _shares=shares[rows],
        _shift=shift,
        **about(
            sample,
            penalty=chosen,
            splits=len(splits) if len(grid) > 1 else None,
            monotone=monotone,
            standardize=standardize,
            controls_at=controls_at,
        ),
    )


def _sorted_rows(sample: Sample, columns: Array, *further: Array) -> Array:
    """The recursion needs z sorted. Breaking ties frees the splits of the rows' order."""
    rows = np.argsort(columns[:, 0])
    if np.diff(columns[rows, 0]).all():
        return rows
    return np.lexsort([sample.weights, sample.y, sample.x, *further, *columns.T[::-1]])


def _standard_system(sample: Sample, x: Array) -> tuple[System, Array]:
    """One kernel: a product of many is nearly diagonal, and would turn the fit into OLS."""
    residualizer, kernel, features = sample.residualizer, Kernel(), None
    z = own_variation(residualizer, sample.instruments)
    index = z[:, 0] if z.shape[1] == 1 else first_stage_index(sample.independent, x, z)
    index = weighted.standardized(index, sample.weights)[:, None]
    rows = _sorted_rows(sample, z if z.shape[1] == 1 else index)
    if residualizer.has_controls:
        features = residualizer.at_reference_adjoint(
            kernel_features(index[:, 0], sample.weights, kernel.rate)
        )
        features = features.T.take(rows, axis=1)
        features *= kernel.scale(sample.weights)
    none = np.empty((sample.rows, 0))
    return System(x[rows], index[rows], none, kernel, sample.weights[rows], features), rows


def _papers_system(sample: Sample, x: Array, at_zero: bool) -> tuple[System, Array]:
    """The controls are among the columns that the kernel compares."""
    columns = len(sample.z_names) + len(sample.control_names)
    if sample.roles["absorb"] or (columns > 1 and sample.rows > ROW_LIMIT):
        raise InputError(
            "With standardize=False the kernel compares every instrument and control. That takes "
            f"no absorbed effects, and has a limit of {ROW_LIMIT:,} rows. Leave standardize on."
        )
    controls = dense(sample.controls)
    rows, kernel = (
        _sorted_rows(sample, sample.instruments, *controls.T),
        Kernel(height=2.0**columns),
    )
    z, linear = (
        np.hstack([sample.instruments, controls]),
        controls - sample.residualizer.means * (not at_zero),
    )
    return System(x[rows], z[rows], linear[rows], kernel, sample.weights[rows]), rows


def _cleared(sample: Sample, system: System, rows: Array) -> Array:
    """y without the controls' part in a linear fit: the features take it out of no single fold."""
    y = sample.y
    if system.features is not None:
        slope = system.fit(y[rows], 1e12).line[1] / weighted.spread(sample.x, sample.weights)
        y = sample.residualizer.at_reference(y - slope * sample.x) + slope * sample.x
    return (y - y.mean())[rows]


def _splits(
    sample: Sample, generator: np.random.Generator, rows: Array, folds: Any, repeats: int | None
) -> list[Array]:
    count = len(rows)
    if np.ndim(folds) == 0:
        number = checks.whole("folds", folds, 2)
        checks.require_rows(count, 5 * number, f"{number}-fold cross-validation")
        if repeats is None:
            repeats = min(max(100_000 // len(sample.distinct), 3), 20)
        return [
            sample.independent.folds(generator, number, rows)[rows]
            for _ in range(checks.whole("repeats", repeats, 1))
        ]
    if (
        isinstance(folds, pd.Series)
        and folds.index.is_unique
        and sample.index.isin(folds.index).all()
    ):
        folds = folds.loc[sample.index]
    labels = pd.factorize(np.ravel(folds))[0]
    if len(labels) != count or labels.min() < 0 or labels.max() < 1:
        raise InputError(f"folds must label each of the {count} complete rows, in 2 or more folds.")
    return [labels[rows]]


def _warn_at_the_edge(criterion: pd.Series) -> None:
    chosen = criterion.idxmin()
    if chosen == criterion.index[0]:
        warn(
            f"Cross-validation chose the smallest penalty, {chosen:g}, at the edge of its grid. "
            "The curve may be too wiggly: look at `criterion`, or give a penalty."
        )
    elif chosen == criterion.index[-1]:
        warn(
            f"Cross-validation chose the largest penalty, {chosen:g}, at the edge of its grid. "
            "The data show little or no curvature."
        )
