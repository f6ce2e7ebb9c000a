"""`spline_iv`: from a user's columns to a system, a penalty and a fit.

The notation is that of `core`. A system has the sample's rows in an order of its own: throughout,
its row i is row `rows[i]` of the sample.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample, controls_are_at_zero
from ivlab.methods.results import sample_fields
from ivlab.methods.spline.core.likelihood import likelihood_penalty
from ivlab.methods.spline.core.system import Kernel, SplineSystem, laplace_kernel
from ivlab.methods.spline.core.tilting import monotone_fit
from ivlab.methods.spline.core.validation import PAPER_PENALTIES, Split
from ivlab.methods.spline.result import SplineFit
from ivlab.numerics import weighted
from ivlab.numerics.design_matrices import dense
from ivlab.numerics.index import (
    INDEX_CHOICE,
    RESIDUAL_CHOICE,
    first_stage_index,
    kernel_features,
    own_variation,
    without_weights,
)
from ivlab.numerics.instruments import instrument_basis
from ivlab.numerics.linalg import Array

PENALTIES = np.geomspace(1e-5, 1e3, 161)  # the default grid, for standardised data
NEAR_TIE_DECIMALS = 5  # of an instrument's standardised residual, when rows are dealt into folds
LINEAR_PENALTY = 1e12  # so large that the fit is a line
SIGNS = {"increasing": 1, "decreasing": -1}
MAX_PRODUCT_KERNEL_ROWS = 5000  # the paper's product kernel is a dense matrix of n by n

MIN_ROWS_PER_FOLD = 5
# By default, random splits are repeated until they have gone through about this many rows.
ROWS_OVER_REPEATS = 100_000
MIN_REPEATS = 3
MAX_REPEATS = 20
MAX_GIVEN_REPEATS = 1000  # that a user may ask for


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
    weights_type: str = "sampling",
    clusters: Columns = None,
    controls_at: str = "zero",
    kernel: str | None = None,
) -> SplineFit:
    """Estimate h in y = h(x) + controls'b + error by a smoothing spline, with no first stage.

    The fit minimises r' Omega r + penalty * (the integral of h''^2), where r holds the residuals
    and Omega is a kernel in z_i - z_j. The first term measures how far E[error | z] is from zero.
    This is (2.8) of Beyhum, Lapenta and Lavergne (2024). Time and memory are linear in the rows,
    except with `standardize=False` and either controls or several instruments.

    Args:
        data: The data frame whose columns are named below. Without it, give arrays instead.
        y: The outcome.
        x: The endogenous regressor.
        z: One instrument or several.
        controls: Exogenous variables that enter linearly.
        penalty: A number, a list to cross-validate over, "cv" for a default list, or
            "likelihood", which is quicker and usually more accurate.
        monotone: "increasing" or "decreasing", imposed at the data points by reweighting y as
            little as possible (5.2).
        standardize: Scale x and z, take the controls out linearly, and make one index of several
            instruments. Without this, the fit is the paper's criterion on the data as they are,
            with the Omega that `kernel` chooses.
        seed: The seed of the random splits.
        folds: The number of folds, or a fold label for each row.
        repeats: How many random splits to average the criterion over. By default 20, falling
            to 3 as the rows grow from 5,000 to 30,000.
        absorb: Categorical columns whose fixed effects are taken out.
        weights: A weight for each row.
        weights_type: "sampling", whose scale does not matter, or "frequency" for counts of rows.
        clusters: A cluster label for each row. Random splits keep a cluster in one fold.
        controls_at: Whether the curve is drawn with the controls at "zero" or at their "mean".
        kernel: By default Omega is 2 exp(-4 |z_i - z_j|) / n, which reproduces the paper's table.
            "laplace" is that of its text: a Laplace density of variance 1, divided by n^2. A
            penalty then smooths about as much as one n times as large does by default.

    Returns:
        A `SplineFit`, with the curve, the controls' coefficients and the penalty.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.spline_iv(data, y="food", x="logexp", z="logwages", penalty="likelihood")
        >>> fit.predict([5, 6]).round(2)
        array([0.24, 0.17])
    """
    checks.flag("standardize", standardize)
    checks.choice("monotone", monotone, (None, *SIGNS))
    checks.choice("kernel", kernel, (None, "laplace"))
    by_likelihood = isinstance(penalty, str) and penalty == "likelihood"
    candidates = checks.penalty_candidates(
        1 if by_likelihood else penalty,  # a stand-in until the sample is known
        "cv",
        PENALTIES if standardize else PAPER_PENALTIES,
        also="likelihood",
    )
    generator = np.random.default_rng(checks.whole("seed", seed, 0))
    at_zero = controls_are_at_zero(controls_at)

    sample = checked_sample(
        data,
        y=y,
        x=x,
        z=z,
        controls=controls,
        absorb=absorb,
        weights=weights,
        weights_type=weights_type,
        clusters=clusters,
    )
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")
    checks.warn_if_outlier(sample.x, sample.x_names[0])

    x_mean = float(sample.residualizer.mean(sample.x))
    x_scale = float(weighted.standard_deviation(sample.x, sample.weights)) if standardize else 1.0
    scaled_x = (sample.x - x_mean) / x_scale
    if standardize:
        has_index = sample.instruments.shape[1] > 1  # which is built from the instruments' ranks
        z_own = own_variation(sample.residualizer, sample.instruments, will_be_ranked=has_index)
        system, rows = _standardized_system(sample, scaled_x, z_own, _kernel(kernel, 1))
        choices = _kernel_choices(sample, z_own)
    else:
        choices = []
        system, rows = _papers_system(sample, scaled_x, at_zero, kernel)
    if len(system.span.basis) < len(system.linear_terms):
        raise InputError("z: the instruments are unrelated to x in this sample.")

    candidates, penalty_choices = _adapted_candidates(
        sample, system, scaled_x, candidates, by_likelihood
    )
    if len(candidates) > 1:
        order = _dealing_order(sample, scaled_x, z_own, rows) if standardize else rows
        splits = [labels[rows] for labels in _splits(sample, generator, order, folds, repeats)]
        n_splits = len(splits)
        criterion = _cross_validate(sample, system, rows, splits, candidates)
        chosen_penalty = float(criterion.idxmin())
    else:
        n_splits = None
        criterion = pd.Series(dtype=float)
        chosen_penalty = float(candidates[0])

    tilting = np.ones(sample.rows)
    if monotone:
        spline, tilting[rows] = monotone_fit(
            system, sample.y[rows], chosen_penalty, SIGNS[monotone]
        )
    else:
        spline = system.fit(sample.y[rows], chosen_penalty)

    control_coef = spline.linear_coef[2:]
    shift_weights = np.zeros(sample.rows)
    shift = 0.0
    if standardize and sample.control_names:
        # The controls are not in this system, whose curve has them at their means.
        residualizer = sample.residualizer
        residuals = tilting * sample.y - spline(scaled_x)
        control_coef = residualizer.control_coef(residuals[:, None])[:, 0]
        at_means = residualizer.intercept_weights(False)
        shift_weights = residualizer.intercept_weights(at_zero) - at_means
        shift = float(shift_weights @ residuals)

    return SplineFit(
        params=pd.Series(control_coef, sample.control_names, name="estimate"),
        criterion=criterion.rename_axis("penalty"),
        tilting=tilting,
        _system=system,
        _spline=spline,
        _rows=rows,
        _x_mean=x_mean,
        _x_scale=x_scale,
        _shift=shift,
        _shift_weights=shift_weights[rows],
        _method_choices=(*choices, *penalty_choices),
        **sample_fields(
            sample,
            penalty=chosen_penalty,
            splits=n_splits,
            monotone=monotone,
            standardize=standardize,
            controls_at=controls_at,
            kernel=kernel,
        ),
    )


def _kernel(name: str | None, n_columns: int) -> Kernel:
    """The kernel that the argument `kernel` names, as a product over this many columns."""
    if name == "laplace":
        return laplace_kernel(n_columns)
    return Kernel(height=2.0**n_columns)


def _sorted_rows(sample: Sample, z: Array, *tie_breakers: Array) -> Array:
    """The rows in the order of z's first column, which the kernel's recursion needs.

    Ties are broken by the other data, so that random splits do not depend on the order of the rows.
    """
    rows = np.argsort(z[:, 0])
    if np.diff(z[rows, 0]).all():
        return rows

    # Rows with nearly equal weights keep their order, or they would all trade folds at once.
    keys = [weighted.sort_key(sample.weights), sample.y, sample.x, *tie_breakers, *z.T[::-1]]
    return np.lexsort(keys)  # the last key is the primary one


def _dealing_order(sample: Sample, x: Array, z: Array, rows: Array) -> Array:
    """The order in which rows are dealt into folds. It is the system's, `rows`, but for near ties.

    The kernel's variable may be an index or a residual. Either moves with the weights, whose
    slightest change would part rows that are tied without them. Here such rows stay tied.
    """
    is_single = z.shape[1] == 1
    if not sample.residualizer.is_weighted or (is_single and z is sample.instruments):
        return rows

    unweighted = without_weights(sample.independent)
    if is_single:
        variable = z[:, 0]
        keys = [own_variation(unweighted, sample.instruments), variable.round(NEAR_TIE_DECIMALS)]
    else:
        variable = first_stage_index(sample.independent, x, z)
        keys = [first_stage_index(unweighted, x, z), weighted.sort_key(sample.weights)]

    _, examples, groups = np.unique(
        np.column_stack(keys), axis=0, return_index=True, return_inverse=True
    )
    return _sorted_rows(sample, variable[examples[groups], None])


def _kernel_choices(sample: Sample, z: Array) -> list[str]:
    """What the summary says of the kernel's variable, given the instruments' `own_variation`."""
    choices = []
    if z is not sample.instruments:
        choices.append(f"{RESIDUAL_CHOICE} With standardize=False they do not.")
    if z.shape[1] > 1:
        choices.append(INDEX_CHOICE)
    return choices


def _standardized_system(
    sample: Sample, x: Array, z: Array, kernel: Kernel
) -> tuple[SplineSystem, Array]:
    """A system whose kernel is on one standardised index of the instruments; and its rows.

    A product of many kernels is nearly diagonal, and would turn the fit into OLS. So the controls
    and effects stay out of the kernel, and are partialled out of its factor instead.
    """
    residualizer = sample.residualizer
    is_single = z.shape[1] == 1
    index = z[:, 0] if is_single else first_stage_index(sample.independent, x, z)
    index = weighted.standardized(index, sample.weights)[:, None]
    rows = _sorted_rows(sample, z if is_single else index)

    features = None
    if residualizer.has_controls:
        features = residualizer.at_reference_adjoint(
            kernel_features(index[:, 0], sample.weights, kernel.rate)
        )
        features = features.T.take(rows, axis=1)
        features *= kernel.scale(sample.weights)

    no_controls = np.empty((sample.rows, 0))
    system = SplineSystem(x[rows], index[rows], no_controls, kernel, sample.weights[rows], features)
    return system, rows


def _papers_system(
    sample: Sample, x: Array, at_zero: bool, kernel_name: str | None
) -> tuple[SplineSystem, Array]:
    """The paper's system, with a product kernel over the instruments and controls; and its rows."""
    n_columns = len(sample.z_names) + len(sample.control_names)
    if sample.roles["absorb"] or (n_columns > 1 and sample.rows > MAX_PRODUCT_KERNEL_ROWS):
        raise InputError(
            "With standardize=False the kernel compares every instrument and control. That takes "
            f"no absorbed effects, and has a limit of {MAX_PRODUCT_KERNEL_ROWS:,} rows. Leave "
            "standardize on."
        )

    controls = dense(sample.controls)
    rows = _sorted_rows(sample, sample.instruments, *controls.T)
    z = np.hstack([sample.instruments, controls])
    kernel = _kernel(kernel_name, n_columns)
    if not at_zero:
        controls = controls - sample.residualizer.means
    return SplineSystem(x[rows], z[rows], controls[rows], kernel, sample.weights[rows]), rows


def _adapted_candidates(
    sample: Sample, system: SplineSystem, x: Array, candidates: Array, by_likelihood: bool
) -> tuple[Array, list[str]]:
    """The penalties to choose among in this sample, and sentences on them for the summary.

    If one penalty is left, there is nothing to choose.
    """
    # Our own grid and the likelihood's penalty are for an Omega that is divided by n. Both kernels
    # integrate to 1, so one that is divided by n^2 needs penalties that are n times smaller.
    unit = system.row_weights.sum() ** (1 - system.kernel.power)

    if candidates is PENALTIES:  # a penalty is relative to the rows, and copies add none that count
        candidates = candidates * unit * (sample.residualizer.total_weight / sample.observations)

    if len(sample.z_names) == 1 and len(np.unique(sample.instruments)) == 2:
        shape = "the curve rests on the controls" if system.controls.size else "the fit is a line"
        warn(f"z: {sample.z_names[0]!r} is binary and identifies one slope only, so {shape}.")
        choice = f"The instrument is binary, so {shape}, and the penalty was not tuned."
        return candidates.max(keepdims=True), [choice]

    if by_likelihood:
        instruments = instrument_basis(sample.independent, x, sample.instruments)
        choices = []
        if instruments.uses_index:
            choices.append("The penalty's likelihood uses splines in one first-stage index.")
        return np.array([unit * likelihood_penalty(instruments, sample.y, x)]), choices
    return candidates, []


def _splits(
    sample: Sample,
    generator: np.random.Generator,
    order: Array,
    folds: int | ArrayLike,
    repeats: int | None,
) -> list[Array]:
    """For each split, the fold of each of the sample's rows. Labels given make a single split."""
    if np.ndim(folds) > 0:
        return [_given_folds(sample, folds)]

    n_folds = checks.whole("folds", folds, 2)
    checks.require_rows(
        sample.rows, MIN_ROWS_PER_FOLD * n_folds, f"{n_folds}-fold cross-validation"
    )
    if repeats is None:
        repeats = min(max(ROWS_OVER_REPEATS // len(sample.distinct), MIN_REPEATS), MAX_REPEATS)
    repeats = checks.whole("repeats", repeats, 1, MAX_GIVEN_REPEATS)
    return [sample.independent.folds(generator, n_folds, order) for _ in range(repeats)]


def _given_folds(sample: Sample, folds: ArrayLike) -> Array:
    """A user's labels, numbered from 0. A series is aligned by its index, where that can be."""
    if (
        isinstance(folds, pd.Series)
        and folds.index.is_unique
        and sample.index.isin(folds.index).all()
    ):
        folds = folds.loc[sample.index]

    labels = pd.factorize(np.ravel(folds))[0]
    if len(labels) != sample.rows or labels.min() < 0 or labels.max() < 1:
        raise InputError(
            f"folds must label each of the {sample.rows} complete rows, in 2 or more folds."
        )
    return labels


def _validation_outcome(sample: Sample, system: SplineSystem, rows: Array) -> Array:
    """y in the system's order, centred, and without the controls' part in a linear IV fit.

    The features are orthogonal to the controls in the whole sample, but in no single fold.
    """
    y = sample.y
    if system.features is not None:
        line = system.fit(y[rows], LINEAR_PENALTY)
        slope = line.linear_coef[1] / weighted.standard_deviation(sample.x, sample.weights)
        y = sample.residualizer.at_reference(y - slope * sample.x) + slope * sample.x
    return (y - y.mean())[rows]


def _cross_validate(
    sample: Sample, system: SplineSystem, rows: Array, splits: list[Array], candidates: Array
) -> pd.Series:
    """The criterion's mean over the splits, by penalty. It warns if that is least at an end."""
    y = _validation_outcome(sample, system, rows)
    by_split = [Split(system, labels).criterion(y, candidates) for labels in splits]
    criterion = pd.Series(np.mean(by_split, axis=0), candidates, name="criterion").sort_index()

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
    return criterion
