"""Bounds on a structural curve when the instrument may be slightly invalid (Deaner 2022).

This file checks the arguments and puts the parts together: `core.first_stage` regresses on each
instrument, and `core.identified_set` turns those regressions into linear programs.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import EmptySetError, InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.roles import quoted_names
from ivlab.inputs.sample import Sample, checked_sample, controls_are_at_zero
from ivlab.methods import intervals
from ivlab.methods.results import sample_fields
from ivlab.methods.sensitivity.core.first_stage import (
    FirstStage,
    SeriesRegression,
    calibrated_b,
    stack_outcomes,
)
from ivlab.methods.sensitivity.core.identified_set import IdentifiedSet, shape_restrictions
from ivlab.methods.sensitivity.result import SensitivityBounds
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.degrees_of_freedom import max_instruments, net_rows
from ivlab.numerics.linalg import Array

DEFAULT_Z_SIZE = 6
MIN_Z_SIZE = 2  # a straight line
# The solvers work to about 1e-9 standard deviations of y, and a number has 16 digits. A curve that
# is further from the data than this many standard deviations has too few digits left for that.
MAX_DISTANCE_TO_RANGE = 1e6

# One side of the limits on the violation: a number, or a function of the instrument.
Limit = float | Callable[[Array], ArrayLike]


def sensitivity_bounds(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    curvature: float,
    tau: float | None = None,
    b: float | Sequence[float] | None = None,
    curvature_scale: str = "raw",
    value_range: tuple[float | None, float | None] | None = None,
    at: ArrayLike | None = None,
    monotone: str | None = None,
    limits: Sequence[tuple[Limit, Limit]] | None = None,
    x_size: int = 10,
    z_size: int | None = None,
    grid_size: int = 100,
    trim: float = 0.005,
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
    controls_at: str = "mean",
    allow_empty: bool = False,
    weights_type: str = "sampling",
    shape: str | None = None,
) -> SensitivityBounds:
    """Bound the curve h in y = h(x) + error when the instrument may be slightly invalid.

    The identified set holds every cubic spline h with |E[y - h(x) | z]| <= b and
    |h''(x)| <= curvature, which are (2.3) and (2.4) of Deaner (2022). The conditional mean is
    estimated by a series regression, and both conditions are imposed on grids. Each bound is then
    a linear program. Give exactly one of `tau`, `b` and `limits`.

    Args:
        data: The table whose columns the other arguments name. Leave it out to pass arrays.
        y: The outcome.
        x: The endogenous regressor, with at least three distinct values.
        z: One or more instruments. Each has a moment condition of its own.
        curvature: The limit on |h''|; infinity lifts it.
        tau: Sets b to the distance between the 0.5 - tau and 0.5 + tau quantiles of the reduced
            form's residuals. The paper calls 0.01 mild, 0.05 moderate and 0.1 severe.
        b: The largest violation in units of y: one number, or one per instrument.
        curvature_scale: "raw" differentiates in the units of x, "unit" with x mapped to [0, 1].
        value_range: The (low, high) between which h lies. None leaves that side open.
        at: Where to report the bounds; by default 100 points over the range of x.
        monotone: "increasing" or "decreasing", if h is known to be so.
        limits: Per instrument, a pair (low, high) of numbers or functions of that instrument,
            with low <= E[y - h(x) | z] <= high, as in the paper's (A.1).
        x_size: The number of cubic B-splines for h.
        z_size: The number in the first stage; an instrument with no more levels is saturated.
            By default 6, or fewer if those would use over half of the degrees of freedom.
        grid_size: The number of points of x and of z at which the constraints hold.
        trim: The share of each tail of z that its grid leaves out.
        controls: Exogenous variables that enter linearly.
        absorb: Categorical variables whose fixed effects are taken out.
        weights: A weight for each row.
        clusters: Groups of rows whose errors may be dependent. They affect only the inference.
        controls_at: Whether the curve is drawn with the controls at their "mean" or at "zero".
        allow_empty: If no curve fits exactly, return a result that is `empty` rather than raise.
            It still has confidence intervals.
        weights_type: "sampling" weights have no scale. "frequency" weights count repeated rows.
        shape: "concave" or "convex", if h is known to be so. The limit `curvature` still holds.

    Returns:
        The identified set, which gives bounds, confidence intervals and breakdown values.

    Raises:
        IvlabError: If the input is unusable, or the set is unbounded, or it is empty and
            `allow_empty` is false.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.sensitivity_bounds(
        ...     data, y="food", x="logexp", z="logwages", b=0.02, curvature=0.3, at=[5, 6]
        ... )
        >>> fit.to_frame().round(2)
             x  lower  upper
        0  5.0   0.21   0.27
        1  6.0   0.15   0.21
    """
    checks.flag("allow_empty", allow_empty)
    if sum(option is not None for option in (tau, b, limits)) != 1:
        raise InputError("Give exactly one of tau, b and limits; tau=0.05 is a moderate choice.")
    checks.choice("curvature_scale", curvature_scale, ("raw", "unit"))
    checks.choice("monotone", monotone, (None, "increasing", "decreasing"))
    checks.choice("shape", shape, (None, "concave", "convex"))
    if curvature != np.inf:
        curvature = checks.positive("curvature", curvature, zero=True)
    h_range = None if value_range is None else checks.interval("value_range", value_range)
    x_size = checks.whole("x_size", x_size, 4, checks.MAX_BASIS_SIZE)
    is_default_size = z_size is None
    if z_size is None:
        z_size = DEFAULT_Z_SIZE
    z_size = checks.whole("z_size", z_size, MIN_Z_SIZE, checks.MAX_BASIS_SIZE)
    grid_size = checks.whole("grid_size", grid_size, 2, checks.MAX_GRID_POINTS)
    trim = checks.positive("trim", trim, zero=True, below=0.5)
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
    checks.require_rows(sample.rows, x_size + z_size, "bases of this size")
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")

    choices = []
    supported_size = 1 + max_instruments(sample.residualizer, len(sample.distinct))
    if is_default_size and z_size > supported_size:
        z_size = max(supported_size, MIN_Z_SIZE)
        choices.append(
            f"The first stage has {z_size} splines, since on so few rows {DEFAULT_Z_SIZE} would "
            "draw it towards least squares. Give z_size to overrule this."
        )

    # The first stage, for one instrument at a time.
    sieve = SplineBasis.even(sample.x, x_size)
    outcomes = stack_outcomes(sample.y, sample.x, sieve)
    regressions = [
        SeriesRegression.of(sample.residualizer, at_zero, outcomes, column, z_size, grid_size, trim)
        for column in sample.instruments.T
    ]
    stages = [regression.on_grid() for regression in regressions]
    if any(len(stage.grid) == 0 for stage in stages):
        raise InputError("z: the controls leave too little of an instrument's variation.")
    if h_range is not None:
        _require_range_within_reach(h_range, stages, sample)
    _warn_if_least_squares(sample, regressions, supported_size)
    choices += _grid_choices(sample, regressions)

    # Each way to limit the violation is a special case of the next: tau gives b, and b the limits.
    if tau is not None:
        tau = checks.positive("tau", tau, zero=True, below=0.5)
        b = [
            calibrated_b(regression.reduced_form_residuals(), tau, sample.weights)
            for regression in regressions
        ]
    if limits is None:
        limits = _symmetric_limits(b, n_instruments=len(stages))
    limits_on_grids = _limits_on_grids(limits, stages)
    lower, upper = np.hstack(limits_on_grids)
    largest_limits = tuple(float(np.abs(pair).max()) for pair in limits_on_grids)
    reported_b = largest_limits[0] if len(stages) == 1 else largest_limits

    restrictions = shape_restrictions(
        sieve, grid_size, curvature, curvature_scale, h_range, monotone, shape
    )
    identified_set = IdentifiedSet(stages, restrictions)
    result = SensitivityBounds(
        b=reported_b,
        smallest_b=identified_set.smallest_b(),
        empty=not identified_set.has_member(lower, upper),
        _sieve=sieve,
        _regressions=regressions,
        _identified_set=identified_set,
        _limits=(lower, upper),
        _at=sample.points(at),
        _first_stage_choices=tuple(choices),
        **sample_fields(
            sample,
            b=reported_b,
            tau=tau,
            curvature=curvature,
            curvature_scale=curvature_scale,
            value_range=h_range,
            monotone=monotone,
            shape=shape,
            x_size=x_size,
            z_size=z_size,
            controls_at=controls_at,
        ),
    )

    if result.empty and not allow_empty:
        raise EmptySetError(_why_empty(result))
    result.functional(result._at[:1])  # an unbounded set is an error now, not later
    return result


def _require_range_within_reach(
    h_range: tuple[float, float], stages: Sequence[FirstStage], sample: Sample
) -> None:
    """Refuse a range so far from E[y | z] that the variation in y would be lost to rounding."""
    low, high = h_range
    means = np.concatenate([stage.outcome for stage in stages])
    distance = max(low - means.max(), means.min() - high)
    if distance > MAX_DISTANCE_TO_RANGE * sample.y.std():
        raise InputError(
            f"value_range is ({low:g}, {high:g}), but the mean of y given z lies between "
            f"{means.min():.4g} and {means.max():.4g}. No curve in that range comes near the data. "
            "Give value_range in the units of y."
        )


def _warn_if_least_squares(
    sample: Sample, regressions: Sequence[SeriesRegression], supported_size: int
) -> None:
    """Warn if a first stage has so many functions that it fits the rows' own errors."""
    size = max(regression.z_basis.shape[1] for regression in regressions)
    if size > supported_size:
        n_rows = net_rows(sample.residualizer, len(sample.distinct))
        warn(
            f"The first stage uses {size - 1:,} of the {n_rows:,} degrees of freedom, so it treats "
            "x much as least squares would. Lower z_size, or use fewer controls."
        )


def _grid_choices(sample: Sample, regressions: Sequence[SeriesRegression]) -> list[str]:
    """Sentences on the instruments that were taken as discrete, or that lost grid points."""
    discrete = []
    thinned = []
    for name, regression in zip(sample.z_names, regressions, strict=True):
        if regression.is_saturated:
            discrete.append(name)
        if regression.n_points_dropped:
            thinned.append(name)

    choices = []
    if discrete:
        choices.append(
            f"The first stage has a mean for each value of {quoted_names(discrete)}, since there "
            "are at most z_size values."
        )
    if thinned:
        choices.append(
            f"The violation is not limited at the values of {quoted_names(thinned)} where the "
            "controls and effects leave its conditional mean unidentified."
        )
    return choices


def _symmetric_limits(
    b: float | Sequence[float] | None, n_instruments: int
) -> list[tuple[Limit, Limit]]:
    """The pair (-b, b) for each instrument. A single b serves them all."""
    values = [checks.positive("b", value, zero=True) for value in checks.finite_vector("b", b)]
    if len(values) == 1:
        values = values * n_instruments
    return [(-value, value) for value in values]


def _limits_on_grids(
    limits: Sequence[tuple[Limit, Limit]], stages: Sequence[FirstStage]
) -> list[Array]:
    """For each instrument, the lower and upper limit at its m grid points, shape (2, m)."""
    if np.shape(np.array(limits, dtype=object)) != (len(stages), 2):
        raise InputError(
            f"With {len(stages)} instrument(s), b must be one number or one per instrument, and "
            "limits a list with a pair (low, high) per instrument."
        )

    pairs = []
    for (low_limit, high_limit), stage in zip(limits, stages, strict=True):
        low = _evaluated(low_limit, stage.grid)
        high = _evaluated(high_limit, stage.grid)
        n_points = len(stage.grid)
        lengths_fit = len(low) in (1, n_points) and len(high) in (1, n_points)
        if not lengths_fit or (low > high).any():
            raise InputError("limits: each function must give a value per point, with low <= high.")
        pairs.append(np.array([np.broadcast_to(low, n_points), np.broadcast_to(high, n_points)]))
    return pairs


def _evaluated(limit: Limit, grid: Array) -> Array:
    """A function's values on the grid, or a number as a vector of length one."""
    return checks.finite_vector("limits", limit(grid) if callable(limit) else limit)


def _why_empty(result: SensitivityBounds) -> str:
    """The error for an empty set, with the specification test if that is quick and possible."""
    verdict = ""
    if result._n_quick_intervals > 0:
        with suppress(*intervals.NO_INTERVAL):
            verdict = intervals.misfit_verdict(result.specification_test) + " "

    return (
        "The identified set is empty: no curve with these restrictions fits the data this closely. "
        f"{verdict}The smallest feasible b is {result.smallest_b:.6g}. Pass allow_empty=True for "
        "confidence intervals all the same; or raise b (or tau, or the limits), or loosen the "
        "restrictions."
    )
