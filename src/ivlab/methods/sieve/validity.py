"""When the data cannot estimate the variance behind Hansen's J or the band.

Each `why_` function returns None if they can. Otherwise it returns the reason, as a clause that can
follow "because". The notation is that of `core`.
"""

import numpy as np

from ivlab.inputs.sample import Sample
from ivlab.methods.sieve.core.estimates import SieveEstimate
from ivlab.numerics.linalg import RANK_CUTOFF, Array
from ivlab.numerics.moment_variance import effective_clusters, why_too_few_clusters
from ivlab.numerics.residualizer import Residualizer

SIGNIFICANCE = 0.01  # Hansen's J warns below this p-value


def why_no_test(residualizer: Residualizer, variance: Array, df: int) -> str | None:
    """Hansen's J needs a `moment_variance` of full rank, and enough clusters to be able to reject.

    With the G clusters' scores as the rows of S, J is at most 1'S (S'S)^-1 S'1, the squared length
    of a projection of G ones. So J <= G, however false the model is.
    """
    from scipy.special import chdtri

    reason = why_too_few_clusters(residualizer, len(variance))
    if reason is not None:
        return reason

    units = _units(residualizer)
    n_effective = effective_clusters(residualizer)
    critical_value = chdtri(df, SIGNIFICANCE)
    if n_effective <= critical_value:
        return (
            f"it cannot exceed the number of {units}, which count as {n_effective:.3g} equal ones, "
            f"and it would take {critical_value:.1f} to reject at the {SIGNIFICANCE:.0%} level"
        )

    if _is_singular(variance):
        return f"some of its moments rest on too few {units} for their variance to be estimated"
    return None


def why_no_band(residualizer: Residualizer, estimate: SieveEstimate, variance: Array) -> str | None:
    """The band needs the variance of the moments that determine the curve, and of no others."""
    directions = estimate.fitted_directions
    reason = why_too_few_clusters(residualizer, directions.shape[1])
    if reason is not None:
        return reason

    if _is_singular(directions.T @ variance @ directions):
        units = _units(residualizer)
        return f"part of the curve rests on too few {units} for its variance to be estimated"
    return None


def clusters_are_fitted(sample: Sample) -> bool:
    """Whether the effects and controls fit each cluster's mean, so that its residuals add up to 0.

    The clustered variance then sees no error in the curve's level.
    """
    residualizer = sample.residualizer
    if residualizer.clusters is None or not residualizer.has_controls:
        return False

    residuals = residualizer.weigh(residualizer.residualize(sample.y))
    cluster_sums = residualizer.cluster_sums(residuals)
    return bool(cluster_sums @ cluster_sums < RANK_CUTOFF * (residuals @ residuals))


def cluster_level_controls(sample: Sample) -> Array:
    """For each control, whether it is constant within every cluster. There must be clusters."""
    clusters = sample.residualizer.clusters
    assert clusters is not None

    _, first_rows = np.unique(clusters, return_index=True)
    deviations = sample.controls - sample.controls[first_rows[clusters]]
    return np.asarray(abs(deviations).sum(axis=0) == 0)


def _is_singular(variance: Array) -> bool:
    """For orthonormal instruments, whose moments share one scale."""
    eigenvalues = np.linalg.eigvalsh(variance)
    return bool(eigenvalues[0] < RANK_CUTOFF * eigenvalues[-1])


def _units(residualizer: Residualizer) -> str:
    return "rows" if residualizer.clusters is None else "clusters"
