"""The credible band, from posterior draws. A curve and a surface share it."""

from collections.abc import Callable

import numpy as np

from ivlab.errors import warn
from ivlab.inputs import checks
from ivlab.numerics.instruments import why_no_interval
from ivlab.numerics.linalg import TINY, Array
from ivlab.numerics.residualizer import Residualizer

BLOCK_POINTS = 1000  # points whose draws are formed at a time
MIN_VARIANCE_DF = 4  # with fewer degrees of freedom, the user is warned about the band


def checked_band(
    residualizer: Residualizer, leverages: Array, dimension: float, variance_df: float
) -> str | None:
    """Warn if the band must be withheld or is unreliable. Returns why it is withheld, or None."""
    reason = why_no_interval(residualizer, leverages, dimension)
    if reason is not None:
        warn(band_note(reason))
        return reason

    has_many_clusters = residualizer.n_clusters >= checks.FEW_CLUSTERS  # few have their own warning
    if has_many_clusters and variance_df < MIN_VARIANCE_DF:
        warn("A few clusters or heavy rows carry most of the sample, so the band is unreliable.")
    return None


def band_note(why_no_band: str | None) -> str:
    """The summary's sentence on the band."""
    if why_no_band is None:
        return "The 95% credible band is for all these points together."
    return f"The band and the standard errors are withheld, because {why_no_band}."


def credible_band(
    design: Callable[[Array], Array], draws: Array, at: Array, derivative: int, level: float
) -> tuple[Array, float]:
    """The posterior standard deviation at each point, and the sup-t critical value.

    That is the `level` quantile, over the draws, of the largest |error| / standard deviation.

    Args:
        design: From m points to the p functions, or their derivatives, with shape (m, p).
        draws: Shape (p, draws): posterior draws of the coefficients, less the estimate.
        at: The points.
        derivative: The order of the derivative that `design` gives.
        level: The posterior probability that the band covers all the points.
    """
    level = checks.positive("level", level, below=1)
    if derivative > 2:
        warn("The curve is a cubic spline, so no band holds beyond its second derivative.")

    std_errors = []
    sup_t = np.zeros(draws.shape[1])
    for block in np.array_split(at, len(at) // BLOCK_POINTS + 1):
        errors = design(block) @ draws
        std_error = np.sqrt(np.mean(errors**2, axis=1))
        t_ratios = np.abs(errors) / np.maximum(std_error, TINY)[:, None]
        sup_t = np.maximum(sup_t, t_ratios.max(axis=0))
        std_errors.append(std_error)
    return np.concatenate(std_errors), float(np.quantile(sup_t, level))
