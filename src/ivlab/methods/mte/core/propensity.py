"""Binary choice by weighted maximum likelihood."""

import numpy as np

from ivlab.errors import SolverError
from ivlab.numerics.linalg import Array, pseudo_inverse


def _logistic(index: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(-index, 700)))


def _normal(index: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(index)


LINKS = {
    "logit": _logistic,
    "probit": _normal,
    "linear": lambda index: np.clip(index, 0, 1),
}


def _derivatives(link: str, margin: Array) -> tuple[Array, Array]:
    """The first and minus the second derivative of log F at `margin`."""
    if link == "logit":
        return _logistic(-margin), _logistic(-margin) * _logistic(margin)
    from scipy.special import log_ndtr

    hazard = np.exp(-(margin**2) / 2 - log_ndtr(margin)) / np.sqrt(2 * np.pi)
    return hazard, hazard * (hazard + margin)


def fit_index(design: Array, treated: Array, share: Array, link: str) -> Array:
    """Newton's method, stopped on the probabilities: they settle even where a group never takes
    the treatment, although the coefficients then do not.
    """
    if link == "linear":
        return pseudo_inverse((design.T * share) @ design) @ (share * treated @ design)
    signs, coefficients = 2 * treated - 1, np.zeros(design.shape[1])
    fitted = np.full(len(design), 0.5)
    for _ in range(100):
        slope, curvature = _derivatives(link, signs * (design @ coefficients))
        information = (design.T * (share * curvature)) @ design
        coefficients += pseudo_inverse(information, 1e-14) @ (share * signs * slope @ design)
        fitted, previous = LINKS[link](design @ coefficients), fitted
        if np.abs(fitted - previous)[share > 0].max() < 1e-10:
            return coefficients
    raise SolverError(f"The {link} propensity did not converge. Give it fewer terms.")


def index_influence(
    design: Array, treated: Array, share: Array, link: str, coefficients: Array
) -> Array:
    """The derivative of the fitted coefficients in each cell's share."""
    score, curvature = treated - design @ coefficients, np.ones(len(design))
    if link != "linear":
        signs = 2 * treated - 1
        slope, curvature = _derivatives(link, signs * (design @ coefficients))
        score = signs * slope
    information = (design.T * (share * curvature)) @ design
    return score[:, None] * design @ pseudo_inverse(information, 1e-14)
