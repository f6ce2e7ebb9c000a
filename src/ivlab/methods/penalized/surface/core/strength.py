"""How strong the excluded instruments are, given smooth functions of the exogenous regressors.

A linear first stage's F would credit the instruments with whatever they share with a bend in an
exogenous regressor, and would miss that two regressors rest on the same variation.
"""

import numpy as np

from ivlab.methods.penalized.surface.core.regression import Regression
from ivlab.numerics.linalg import Array, least_squares


def conditional_f(first_stages: list[Regression], n_excluded: int) -> Array:
    """For each first stage, the excluded instruments' F, after Sanderson and Windmeijer (2016).

    Take the fit, less its penalised regression on the products without an excluded instrument, and
    less its regression on the like part of the other first stage. F is the sum of squares of that,
    over the noise and over the effective number of parameters that involve an excluded instrument.

    Args:
        first_stages: Regressions whose first `n_excluded` variables are the excluded instruments.
        n_excluded: Their number.
    """
    parts = []
    dimensions = []
    for first in first_stages:
        posterior = first.posterior
        is_excluded = first.columns.basis.factors[:, :n_excluded].any(axis=1)
        coefficients = posterior.mean * is_excluded

        included = np.flatnonzero(~is_excluded)
        penalty = np.diag(first.noise / posterior.prior_std[included] ** 2)
        gram = first.gram[included]
        coefficients[included] = -np.linalg.solve(gram[:, included] + penalty, gram @ coefficients)

        root_weights = np.sqrt(first.columns.residualizer.weights)
        parts.append(root_weights * first.columns.times(coefficients))
        dimensions.append(posterior.dimensions[is_excluded].sum())

    statistics = []
    for position, first in enumerate(first_stages):
        others = np.delete(np.array(parts), position, axis=0).T
        slopes = least_squares(others, parts[position])
        own = parts[position] - others @ slopes

        # What is explained is this regressor less the slopes times the others, and so is its error.
        residuals = np.column_stack([each.residuals for each in first_stages])
        errors = residuals @ np.insert(-slopes, position, 1)
        weights = first.columns.residualizer.weights
        noise = first.noise * (weights @ errors**2) / (weights @ first.residuals**2)
        statistics.append(own @ own / noise / max(dimensions[position] - len(slopes), 1))
    return np.array(statistics)
