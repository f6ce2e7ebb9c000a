"""Signs that the chosen sieve's band should not be trusted."""

import numpy as np

from ivlab.errors import warn
from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.methods.results import SpecificationTest, chi_squared_test
from ivlab.methods.sieve.core import Family, Finest, Level
from ivlab.methods.sieve.result import allowance, functionals
from ivlab.numerics.linalg import Array

CONTRADICTED = 0.01
TYPICAL_SUP_T = 2.7  # of a 95% band, in standard errors
RICHER = 2  # the level whose instruments check the chosen one


def _warn_if_overfitted(sample: Sample, finest: Finest, level: Level) -> None:
    """2SLS's bias is about that of least squares over the F of the whole basis."""
    residualizer, count = sample.residualizer, level.z_root.shape[1]
    net = residualizer.residualize(sample.regressors)
    explained = np.sum((level.z_root.T @ (level.z_map.T @ finest.z.moments(net))) ** 2, axis=0)
    left = np.maximum(residualizer.weights @ net**2 - explained, 1e-15 * explained)
    if (least := np.min(explained / left) * (sample.rows - count) / count) < checks.WEAK_F:
        warn(
            f"The instruments' {count:,} splines are many for their strength (F = {least:.1f}), "
            "which draws the curve towards least squares. Try penalized_iv, or a lower z_degree."
        )


def _gap(finest: Finest, family: Family, chosen: int, variance: Array) -> float:
    """How many standard errors from the sieve a penalised curve gets, in the middle 90% of x.

    Hansen's J sees little of a sieve's bias, which lies where the instruments are weakest.
    """
    levels, level = family.levels, family.levels[chosen]
    if len(levels) == 1 or len(level.basis.parts) > 1 or not level.basis.parts[0].degree:
        return 0.0
    low, high = np.quantile(finest.regressors, [0.05, 0.95])
    at = np.linspace(low, high)[:, None]
    rows = functionals(level, at, np.zeros(len(finest.residualizer.means)))
    richer = levels[min(max(chosen, RICHER), len(levels) - 1)]
    exact = 1e-18 * finest.residualizer.mean(finest.net_y**2)
    if (noise := variance.diagonal().mean()) < exact:
        return 0.0
    errors = np.linalg.norm(rows @ family.roots[chosen], axis=1)
    return float(np.max(np.abs(finest.smoothing_gap(level, richer, noise, at)) / errors))


def tested(
    sample: Sample, finest: Finest, family: Family, chosen: int, threshold: float
) -> SpecificationTest:
    """Hansen's J. It warns of that, and of any other doubt."""
    level = family.levels[chosen]
    if len(sample.z_names) > len(sample.x_names):
        _warn_if_overfitted(sample, finest, level)
    variance = finest.moment_variance(level)
    test = chi_squared_test(*finest.overidentification(level, variance))
    doubt = f"The data contradict a sieve of dimension {level.basis.dimension}"
    if test.p_value < CONTRADICTED:
        warn(
            f"{doubt} (Hansen's J, p = {test.p_value:.2g}), so the band may miss the curve, or an "
            "instrument is invalid. Try penalized_iv."
        )
    elif (gap := _gap(finest, family, chosen, variance)) > TYPICAL_SUP_T + allowance(
        level, threshold
    ):
        warn(
            f"{doubt} (a penalised fit is {gap:.1f} standard errors away), so the band may miss "
            "the curve. Try penalized_iv."
        )
    return test
