"""`sieve_iv`: fit the candidates of `grid`, choose among them, and check the choice.

The notation is that of `core`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample, controls_are_at_zero
from ivlab.methods.results import sample_fields
from ivlab.methods.sieve.choices import basis_choices, report_fitted_clusters, saturation_choices
from ivlab.methods.sieve.core.distribution import JointDistribution, is_too_large
from ivlab.methods.sieve.core.estimates import CrossProducts, SieveEstimate
from ivlab.methods.sieve.diagnostics import run_diagnostics
from ivlab.methods.sieve.grid import MAX_SEGMENTS, Bases, SieveGrid
from ivlab.methods.sieve.result import SieveFit
from ivlab.methods.sieve.validity import cluster_level_controls, clusters_are_fitted
from ivlab.numerics.linalg import Array
from ivlab.numerics.moment_variance import why_too_few_clusters

# Limits on memory: a tensor basis's functions, and the nonzero entries of its design.
MAX_TENSOR_SIZE = 4000
MAX_TENSOR_ENTRIES = 2 * 10**8
SPARE_ROWS = 5  # required beyond the number of coefficients
UNIDENTIFIED = 1e-7  # a smaller canonical correlation is taken for zero
COMPARISON_POINTS = 50  # for each regressor


def sieve_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    x_degree: int = 3,
    x_segments: int | None = None,
    z_degree: int = 4,
    z_segments: int | None = None,
    knots: str = "uniform",
    seed: int = 0,
    weights: Columns = None,
    clusters: Columns = None,
    draws: int = 2000,
    absorb: Columns = (),
    controls_at: str = "zero",
    basis: str = "additive",
    weights_type: str = "sampling",
) -> SieveFit:
    """Estimate h in y = h(x) + controls'b + error by 2SLS on B-splines, with a uniform band.

    The regressors are B-splines in x, and the instruments are B-splines in z. By default the data
    choose how many, by the rule of Chen, Christensen and Kankanala: of the sieves that the
    instruments can support, take the smallest whose curve no larger one contradicts. The band is
    widened to allow for that choice.

    Args:
        data: The data frame whose columns are named below. Without it, give arrays instead.
        y: The outcome.
        x: One regressor or several. An exogenous one is listed under z too.
        z: The instruments, at least as many as there are regressors.
        controls: Exogenous variables that enter linearly.
        x_degree: The degree of the splines in x.
        x_segments: Their number of pieces. By default the data choose among 1, 2, 4 and so on.
            If you fix it, the band is valid only if it is large enough to leave no bias.
        z_degree: The degree of the splines in each instrument. If the data choose the size, and
            the rows are very few, it may be lowered; the summary then says so.
        z_segments: Their number of pieces: by default four times x_segments. It can be given only
            together with x_segments.
        knots: "uniform" over the range, or at "quantiles".
        seed: The seed of the multiplier draws.
        weights: A weight for each row.
        clusters: A cluster label for each row. Errors may be correlated within a cluster.
        draws: The number of multiplier draws behind the choice and the band.
        absorb: Categorical columns whose fixed effects are taken out.
        controls_at: Whether the curve is drawn with the controls at "zero" or at their "mean".
        basis: For several columns of x or of z: "additive", or the "tensor" product.
        weights_type: "sampling" weights have no scale. "frequency" weights count repeated rows.

    Returns:
        A `SieveFit`, with the curve, its band and the controls' coefficients.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.sieve_iv(data, y="food", x="logexp", z="logwages")
        >>> fit.to_frame([5, 6])[["x", "estimate", "lower", "upper"]].round(2)
             x  estimate  lower  upper
        0  5.0      0.24   0.23   0.24
        1  6.0      0.17   0.17   0.18
    """
    checks.choice("knots", knots, ("uniform", "quantiles"))
    x_degree = checks.whole("x_degree", x_degree, 0, checks.MAX_DEGREE)
    z_degree = checks.whole("z_degree", z_degree, 0, checks.MAX_DEGREE)
    draws = checks.whole("draws", draws, 20, checks.MAX_DRAWS)
    seed = checks.whole("seed", seed, 0)
    if x_segments is None and z_segments is not None:
        raise InputError("z_segments follows the chosen x_segments. Give both, or neither.")
    x_segments = _checked_segments("x_segments", x_segments)
    z_segments = _checked_segments("z_segments", z_segments)
    checks.choice("basis", basis, ("additive", "tensor"))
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
        several_x=True,
    )
    if len(sample.z_names) < len(sample.x_names):
        raise InputError("z: give as many instruments as regressors. List exogenous ones in both.")

    grid = SieveGrid(sample, x_degree, z_degree, knots, tensor=basis == "tensor")
    is_fixed = x_segments is not None
    candidates = [grid.bases(x_segments, z_segments)] if x_segments else grid.candidates()
    _require_room(sample, candidates[0])
    choices = basis_choices(grid, candidates[0], is_fixed)

    no_comparison = why_too_few_clusters(sample.residualizer, candidates[0].x.dimension - 1)
    if no_comparison is not None and len(candidates) > 1:
        candidates = candidates[:1]  # Lepski's rule needs standard errors
        choices.append("The sieve is the smallest, for want of standard errors to choose by.")

    finest = candidates[-1]
    products = CrossProducts(
        sample.residualizer, sample.y, sample.regressors, sample.instruments, finest.x, finest.z
    )
    estimates = _supported_estimates(sample, products, candidates, is_fixed)

    distribution, chosen, threshold = _choose(sample, products, estimates, draws, seed)
    test, no_band = run_diagnostics(sample, products, distribution, chosen, threshold)
    choices += saturation_choices(grid, candidates[chosen])

    estimate = estimates[chosen]
    x_segments = x_segments or 2**chosen
    control_coef = estimate.coefficients[estimate.basis.size :]
    std_errors = np.linalg.norm(distribution.cov_sqrts[chosen][estimate.basis.size :], axis=1)
    if no_band is not None:
        std_errors[:] = np.nan
    elif clusters_are_fitted(sample):
        is_withheld = cluster_level_controls(sample)
        std_errors[is_withheld] = np.nan
        choices += report_fitted_clusters(sample, is_withheld)

    control_means = sample.residualizer.means
    return SieveFit(
        params=pd.Series(control_coef, sample.control_names, name="estimate"),
        std_errors=pd.Series(std_errors, sample.control_names, name="std_error"),
        specification_test=test,
        _products=replace(products),  # a copy without the cached designs, most of the memory
        _distribution=distribution,
        _chosen=chosen,
        _why_no_band=no_band,
        _sieve_choices=tuple(choices),
        _control_shift=-control_means if at_zero else np.zeros(len(control_means)),
        **sample_fields(
            sample,
            x_segments=x_segments,
            z_segments=candidates[chosen].z_segments,
            dimension=estimate.basis.dimension,
            largest_dimension=None if is_fixed else estimates[-1].basis.dimension,
            threshold=None if is_fixed else threshold,
            knots=knots,
            draws=draws,
            basis=basis if len(sample.z_names) > 1 else None,
            controls_at=controls_at,
        ),
    )


def _checked_segments(name: str, value: int | None) -> int | None:
    if value is None:
        return None
    return checks.whole(name, value, 1, MAX_SEGMENTS)


def _require_room(sample: Sample, bases: Bases) -> None:
    """Refuse bases that are too large for the rows or for memory, before any design is built."""
    for role, basis in (("x", bases.x), ("z", bases.z)):
        # At any point, degree + 1 of a variable's splines are nonzero, or one of its indicators.
        entries_per_row = np.prod([getattr(part, "degree", 0) + 1.0 for part in basis.parts])
        too_many_entries = sample.rows * entries_per_row > MAX_TENSOR_ENTRIES
        if basis.tensor and (basis.size > min(MAX_TENSOR_SIZE, sample.rows) or too_many_entries):
            raise InputError(
                f"{role}: the tensor basis would have {basis.size:,} functions, too many for "
                f"{sample.rows:,} rows. Lower {role}_degree or {role}_segments, or use "
                "basis='additive'."
            )

    n_coefficients = bases.x.dimension + len(sample.control_names)
    checks.require_rows(sample.rows, n_coefficients + SPARE_ROWS, "this basis")


def _supported_estimates(
    sample: Sample, products: CrossProducts, candidates: list[Bases], is_fixed: bool
) -> list[SieveEstimate]:
    """The fits up to the largest that this sample and instrument can support; at least one."""
    estimates: list[SieveEstimate] = []
    for bases in candidates:
        # One regressor's splines must all be identified, but for the constant that was taken out.
        required_rank = bases.x.size - 1 if len(sample.x_names) == 1 else None
        estimate = products.estimate(bases.x, bases.z, required_rank)
        too_large = is_too_large(bases.x.dimension, estimate.min_correlation, len(sample.distinct))
        if estimates and too_large:
            break
        if estimate.min_correlation < UNIDENTIFIED:
            raise _unidentified_error(sample, bases.x.dimension)

        estimates.append(estimate)
        if too_large and not is_fixed:
            warn("The instrument is too weak for even the smallest sieve. Try a lower x_degree.")
            break
    return estimates


def _unidentified_error(sample: Sample, dimension: int) -> InputError:
    """The general error. If x or z takes too few values, one that says so is raised instead."""
    advice = "Lower x_degree or x_segments (1 and 1 give linear IV)"
    if len(sample.x_names) == 1:
        checks.require_levels(sample.x, dimension, "x", sample.x_names[0], f"{advice}.")
    if len(sample.z_names) == 1:
        remedy = f"{advice}, or use two_step_iv."
        checks.require_levels(sample.instruments[:, 0], dimension, "z", sample.z_names[0], remedy)
    return InputError(
        f"z: the instruments' basis is too coarse for {dimension} splines in x, or some of those "
        f"have no data. {advice}, raise z_segments, or try knots='quantiles'."
    )


def _choose(
    sample: Sample, products: CrossProducts, estimates: list[SieveEstimate], draws: int, seed: int
) -> tuple[JointDistribution, int, float]:
    """The estimates' joint distribution, the number of the one chosen, and Lepski's threshold.

    The curves are compared with the controls at their unweighted means over the distinct rows.
    """
    control_shift = sample.controls[sample.distinct].mean(axis=0) - sample.residualizer.means
    distribution = JointDistribution.of(products, estimates, control_shift, draws, seed)

    # The choice counts a row's duplicates once, or it would take their shared noise for signal.
    for_choice = distribution
    if len(estimates) > 1 and sample.independent.n_clusters < sample.residualizer.n_clusters:
        counted_once = replace(products, residualizer=sample.independent)
        for_choice = JointDistribution.of(counted_once, estimates, control_shift, draws, seed)

    chosen, threshold = for_choice.lepski(_comparison_points(sample), control_shift)
    if 0 < chosen == len(estimates) - 1:  # the largest has nothing to be checked against
        chosen -= 1
        warn("The curve needs more splines than the instrument supports. The band may miss it.")
    return distribution, chosen, threshold


def _comparison_points(sample: Sample) -> Array:
    """Where Lepski's rule compares the curves: evenly over the range of a single regressor.

    With several regressors they are rows of the data, since the corners may have none.
    """
    values = sample.regressors[sample.distinct]
    n_rows, n_regressors = values.shape
    if n_regressors == 1:
        return np.linspace(values.min(), values.max(), COMPARISON_POINTS)[:, None]
    ranks = np.linspace(0, n_rows - 1, COMPARISON_POINTS * n_regressors).astype(int)
    return values[np.lexsort(values.T)[ranks]]
