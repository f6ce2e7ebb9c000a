"""One-step smoothing spline IV (Beyhum, Lapenta and Lavergne 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError, warn
from ivlab.methods import checks
from ivlab.methods.checks import Sample
from ivlab.methods.columns import Columns
from ivlab.methods.results import Curve, about, text_table
from ivlab.numerics.linalg import Array
from ivlab.numerics.spline.system import Kernel, Spline, System
from ivlab.numerics.spline.tilting import monotone_fit
from ivlab.numerics.spline.validation import PAPER_PENALTIES, Split, random_folds

ROW_LIMIT = 5000
PENALTIES = np.geomspace(1e-5, 1e3, 161)
SIGNS = {"increasing": 1, "decreasing": -1}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SplineFit(Curve):
    """A natural cubic spline, drawn with any controls at zero.

    `params` holds the controls' coefficients, `criterion` the cross-validation criterion by
    penalty (empty if one was given), and `tilting` the weights that a monotone fit puts on y.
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

    def _evaluate(self, at: Array, derivative: int) -> Array:
        return self._spline((at - self._centre) / self._unit, derivative) / self._unit**derivative

    def _weights(self, at: Array, derivative: int) -> Array:
        points, weights = (at - self._centre) / self._unit, np.empty((len(at), self.rows_used))
        weights[:, self._rows] = self._system.weights(points, self.tuning["penalty"], derivative)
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
) -> SplineFit:
    """Minimise a kernel measure of E[y - h(x) | z] plus a penalty on the curvature of h: (2.8).

    With one instrument and no controls, time and memory are linear in the rows. Tilting, several
    instruments and controls are limited to 5,000 rows.

    Args:
        penalty: A number, a list to cross-validate over, or "cv" for a default list.
        monotone: "increasing" or "decreasing", imposed at the data points by tilting (5.2).
        standardize: Scale x, z and the controls first, so that their units do not matter.
        seed: For the random splits.
        folds: The number of folds, or a fold label for each row.
        repeats: How many random splits to average the criterion over. By default 20, falling
            to 3 as the rows grow from 5,000 to 30,000.
    """
    checks.flag("standardize", standardize)
    checks.choice("monotone", monotone, (None, *SIGNS))
    grid = checks.penalty_candidates(penalty, "cv", PENALTIES if standardize else PAPER_PENALTIES)
    generator = np.random.default_rng(checks.whole("seed", seed, 0))
    sample = checks.checked_sample(data, y=y, x=x, z=z, controls=controls)
    _check_size(sample, monotone)
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")

    # The recursion needs z sorted; breaking its ties too makes the splits ignore the rows' order.
    rows = np.argsort(sample.instruments[:, 0])
    if not np.diff(sample.instruments[rows, 0]).all():
        rows = np.lexsort([sample.y, sample.x, *sample.controls.T, *sample.instruments.T[::-1]])
    centre, unit = sample.x.mean(), sample.x.std() if standardize else 1.0
    conditioning, kernel = _conditioning(sample, standardize)
    system = System(
        (sample.x[rows] - centre) / unit, conditioning[rows], sample.controls[rows], kernel
    )
    if len(system.span[0]) < len(system.linear):
        raise InputError("z: the instruments are unrelated to x in this sample.")
    outcome = sample.y[rows]
    if len(sample.z_names) == 1 and len(np.unique(sample.instruments)) == 2:
        shape = "the curve rests on the controls" if sample.control_names else "the fit is a line"
        warn(f"z: {sample.z_names[0]!r} is binary and identifies one slope only, so {shape}.")
        grid = grid[-1:]

    criterion = pd.Series(dtype=float)
    if len(grid) > 1:
        splits = _splits(generator, rows, folds, repeats)
        scores = [
            Split(system, split).criterion(outcome - outcome.mean(), grid) for split in splits
        ]
        criterion = pd.Series(np.mean(scores, axis=0), grid, name="criterion").sort_index()
        _warn_at_the_edge(criterion)
    chosen = float(criterion.idxmin() if len(grid) > 1 else grid[0])
    tilting = np.ones(sample.rows)
    if monotone:
        spline, tilting[rows] = monotone_fit(system, outcome, chosen, SIGNS[monotone])
    else:
        spline = system.fit(outcome, chosen)
    return SplineFit(
        params=pd.Series(spline.line[2:], sample.control_names, name="estimate"),
        criterion=criterion.rename_axis("penalty"),
        tilting=tilting,
        _system=system,
        _spline=spline,
        _rows=rows,
        _centre=centre,
        _unit=unit,
        **about(
            sample,
            penalty=chosen,
            splits=len(splits) if len(grid) > 1 else None,
            monotone=monotone,
            standardize=standardize,
        ),
    )


def _check_size(sample: Sample, monotone: str | None) -> None:
    needs = {
        "monotone tilting": monotone,
        "controls": sample.control_names,
        "several instruments": sample.z_names[1:],
    }
    if sample.rows > ROW_LIMIT and any(needs.values()):
        raise InputError(
            f"With {' and '.join(need for need in needs if needs[need])}, spline_iv needs dense "
            f"algebra and has a limit of {ROW_LIMIT:,} rows; there are {sample.rows:,}. Use "
            "sieve_iv, a subsample, or spline_iv with one instrument and none of these."
        )


def _conditioning(sample: Sample, standardize: bool) -> tuple[Array, Kernel]:
    """The columns that the kernel compares: the instruments, and the controls among them."""
    instruments, controls = sample.instruments, sample.controls
    if not standardize:
        columns = np.hstack([instruments, controls])
        return columns, Kernel(height=2.0 ** columns.shape[1])
    # A product of many narrow kernels is nearly diagonal, which would turn the fit into OLS. So
    # the kernels widen with their number, and more for controls, which enter only linearly.
    instruments = checks.standardized(instruments) / instruments.shape[1]
    controls = checks.standardized(controls) / max(4 * controls.shape[1], 1)
    return np.hstack([instruments, controls]), Kernel()


def _splits(
    generator: np.random.Generator, rows: Array, folds: int | ArrayLike, repeats: int | None
) -> list[Array]:
    count = len(rows)
    if np.ndim(folds) == 0:
        number = checks.whole("folds", folds, 2)
        checks.require_rows(count, 5 * number, f"{number}-fold cross-validation")
        repeats = min(max(100_000 // count, 3), 20) if repeats is None else repeats
        repeats = checks.whole("repeats", repeats, 1)
        return [random_folds(generator, count, number) for _ in range(repeats)]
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
