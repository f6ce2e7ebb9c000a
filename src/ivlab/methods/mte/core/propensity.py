"""The binary choice model P(D = 1 | Z) = F(design @ coefficients), fitted to weighted cells.

Throughout, `design` has shape (C, terms), and `treated` (0 or 1) and `share` have shape (C,).
"""

from collections.abc import Callable

import numpy as np

from ivlab.errors import SolverError
from ivlab.numerics.linalg import Array, pseudo_inverse

MAX_EXPONENT = 700  # exp overflows a little above this
MAX_NEWTON_STEPS = 100
PROBABILITY_TOLERANCE = 1e-10

# Below the usual cut-off, so that steps go on where a probability is already near 0 or 1.
INFORMATION_CUTOFF = 1e-14


def _logistic(index: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(-index, MAX_EXPONENT)))


def _normal(index: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(index)


def _clipped(index: Array) -> Array:
    return np.clip(index, 0, 1)


LINKS: dict[str, Callable[[Array], Array]] = {
    "logit": _logistic,
    "probit": _normal,
    "linear": _clipped,
}


def _log_link_derivatives(link: str, margin: Array) -> tuple[Array, Array]:
    """The first and minus the second derivative of log F, for a logit or probit.

    A cell's log likelihood is log F(margin), where margin = (2 D - 1) index.
    """
    if link == "logit":
        slope = _logistic(-margin)
        return slope, slope * _logistic(margin)

    from scipy.special import log_ndtr

    inverse_mills = np.exp(-(margin**2) / 2 - log_ndtr(margin)) / np.sqrt(2 * np.pi)
    return inverse_mills, inverse_mills * (inverse_mills + margin)


def _inverse_information(design: Array, share: Array, curvature: Array) -> Array:
    information = (design.T * (share * curvature)) @ design
    return pseudo_inverse(information, INFORMATION_CUTOFF)


def fit_index(design: Array, treated: Array, share: Array, link: str) -> Array:
    """The coefficients, by least squares for the linear link and else by maximum likelihood.

    Newton's method stops on the probabilities. They settle even where a group never takes the
    treatment, although the coefficients then do not.
    """
    if link == "linear":
        return pseudo_inverse((design.T * share) @ design) @ (share * treated @ design)

    signs = 2 * treated - 1
    coefficients = np.zeros(design.shape[1])
    previous = np.full(len(design), 0.5)
    for _ in range(MAX_NEWTON_STEPS):
        slope, curvature = _log_link_derivatives(link, signs * (design @ coefficients))
        gradient = share * signs * slope @ design
        coefficients += _inverse_information(design, share, curvature) @ gradient

        fitted = LINKS[link](design @ coefficients)
        if np.abs(fitted - previous)[share > 0].max() < PROBABILITY_TOLERANCE:
            return coefficients
        previous = fitted
    raise SolverError(f"The {link} propensity did not converge. Give it fewer terms.")


def index_influence(
    design: Array, treated: Array, share: Array, link: str, coefficients: Array
) -> Array:
    """The derivative of the fitted coefficients in each cell's share, with shape (C, terms).

    It is the cell's score times the inverse of the observed information.
    """
    index = design @ coefficients
    if link == "linear":
        residual = treated - index
        curvature = np.ones(len(design))
    else:
        signs = 2 * treated - 1
        slope, curvature = _log_link_derivatives(link, signs * index)
        residual = signs * slope

    scores = residual[:, None] * design
    return scores @ _inverse_information(design, share, curvature)
