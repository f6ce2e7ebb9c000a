"""Bounds on a structural curve when the instrument may be slightly invalid (Deaner 2022)."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import EmptySetError, InputError
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import checked_sample, held_at_zero
from ivlab.methods import intervals
from ivlab.methods.results import about
from ivlab.methods.sensitivity.core.identified_set import (
    FirstStage,
    IdentifiedSet,
    Regression,
    calibrated_b,
    outcomes,
    shape_restrictions,
)
from ivlab.methods.sensitivity.result import SensitivityBounds
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array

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
    z_size: int = 6,
    grid_size: int = 100,
    trim: float = 0.005,
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
    controls_at: str = "mean",
    allow_empty: bool = False,
) -> SensitivityBounds:
    """Bound h when |E[y - h(x) | z]| <= b and |h''| <= curvature: (2.3) and (2.4).

    Give exactly one of `tau`, `b` and `limits`.

    Args:
        curvature: The limit on |h''|; infinity lifts it.
        tau: Sets b to the spread of the reduced form's residuals between their 0.5 - tau and
            0.5 + tau quantiles. The paper calls 0.01 mild, 0.05 moderate and 0.1 severe.
        b: The largest violation in units of y: one number, or one per instrument.
        curvature_scale: "raw" differentiates in the units of x, "unit" with x mapped to [0, 1].
        value_range: The (low, high) between which h lies.
        at: Where to report the bounds; by default 100 points over the range of x.
        monotone: "increasing" or "decreasing".
        limits: Per instrument, a pair (low, high) of numbers or functions of that instrument,
            with low <= E[y - h(x) | z] <= high (A.1).
        x_size: The number of cubic B-splines for h.
        z_size: The number in the first stage; an instrument with no more levels is saturated.
        grid_size: The number of points of x and of z at which the constraints hold.
        trim: The share of each tail of z that its grid leaves out.
        allow_empty: If no curve fits exactly, return a result that is `empty` rather than raise.
            It still has confidence intervals.
    """
    checks.flag("allow_empty", allow_empty)
    if sum(option is not None for option in (tau, b, limits)) != 1:
        raise InputError("Give exactly one of tau, b and limits; tau=0.05 is a moderate choice.")
    checks.choice("curvature_scale", curvature_scale, ("raw", "unit"))
    checks.choice("monotone", monotone, (None, "increasing", "decreasing"))
    if curvature != np.inf:
        curvature = checks.positive("curvature", curvature, zero=True)
    span = None if value_range is None else checks.interval("value_range", value_range)
    x_size, z_size = checks.whole("x_size", x_size, 4), checks.whole("z_size", z_size, 2)
    grid_size = checks.whole("grid_size", grid_size, 2)
    trim = checks.positive("trim", trim, zero=True, below=0.5)
    roles = {"controls": controls, "absorb": absorb, "weights": weights, "clusters": clusters}
    at_zero, sample = held_at_zero(controls_at), checked_sample(data, y=y, x=x, z=z, **roles)
    checks.require_rows(sample.rows, x_size + z_size, "bases of this size")
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")

    sieve = SplineBasis.even(sample.x, x_size)
    columns = outcomes(sample.y, sample.x, sieve)
    fits = [
        Regression.of(sample.residualizer, at_zero, columns, instrument, z_size, grid_size, trim)
        for instrument in sample.instruments.T
    ]
    stages = [fit.stage for fit in fits]
    if not all(len(stage.grid) for stage in stages):
        raise InputError("z: the controls leave too little of an instrument's variation.")
    if tau is not None:
        tau = checks.positive("tau", tau, zero=True, below=0.5)
        b = [calibrated_b(fit.residuals(slice(1))[:, 0], tau, sample.weights) for fit in fits]
    if limits is None:
        sizes = [checks.positive("b", size, zero=True) for size in checks.finite_vector("b", b)]
        limits = [(-size, size) for size in sizes * (len(stages) if len(sizes) == 1 else 1)]
    on_grids = _limits_on_grids(limits, stages)
    largest = tuple(float(np.abs(pair).max()) for pair in on_grids)
    reach = largest[0] if len(largest) == 1 else largest
    lower, upper = np.hstack(on_grids)
    shape = shape_restrictions(sieve, grid_size, curvature, curvature_scale, span, monotone)
    identified = IdentifiedSet(stages, shape)
    result = SensitivityBounds(
        b=reach,
        smallest_b=identified.smallest_b(),
        empty=not identified.has_member(lower, upper),
        _sieve=sieve,
        _fits=fits,
        _set=identified,
        _limits=(lower, upper),
        _at=sample.points(at),
        **about(
            sample,
            b=reach,
            tau=tau,
            curvature=curvature,
            curvature_scale=curvature_scale,
            value_range=span,
            monotone=monotone,
            x_size=x_size,
            z_size=z_size,
            controls_at=controls_at,
        ),
    )
    if result.empty and not allow_empty:
        raise EmptySetError(_why_empty(result))
    result.functional(result._at[:1])  # an unbounded set is an error now, not later
    return result


def _why_empty(result: SensitivityBounds) -> str:
    verdict = ""
    if result._unasked:
        with suppress(*intervals.NO_INTERVAL):
            verdict = intervals.misfit_verdict(result.specification_test) + " "
    return (
        "The identified set is empty: no curve with these restrictions fits the data this closely. "
        f"{verdict}The smallest feasible b is {result.smallest_b:.6g}. Pass allow_empty=True for "
        "confidence intervals all the same; or raise b (or tau, or the limits), or loosen the "
        "restrictions."
    )


def _limits_on_grids(limits: Any, stages: Sequence[FirstStage]) -> list[Array]:
    if np.shape(np.array(limits, dtype=object)) != (len(stages), 2):
        raise InputError(
            f"With {len(stages)} instrument(s), b must be one number or one per instrument, and "
            "limits a list with a pair (low, high) per instrument."
        )
    pairs = []
    for pair, stage in zip(limits, stages, strict=True):
        low, high = (
            checks.finite_vector("limits", limit(stage.grid) if callable(limit) else limit)
            for limit in pair
        )
        if not {len(low), len(high)} <= {1, len(stage.grid)} or (low > high).any():
            raise InputError("limits: each function must give a value per point, with low <= high.")
        pairs.append(np.array(np.broadcast_arrays(low, high, stage.grid)[:2]))
    return pairs
