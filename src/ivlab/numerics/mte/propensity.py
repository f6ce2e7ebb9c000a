"""Binary choice by weighted maximum likelihood."""

import numpy as np
from scipy import special

from ivlab.errors import SolverError
from ivlab.numerics.linalg import Array, pseudo_inverse

LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "linear": lambda index: np.clip(index, 0, 1),
}


def _derivatives(link: str, margin: Array) -> tuple[Array, Array]:
    """The first and minus the second derivative of log F at `margin`."""
    if link == "logit":
        return special.expit(-margin), special.expit(-margin) * special.expit(margin)
    hazard = np.exp(-(margin**2) / 2 - special.log_ndtr(margin)) / np.sqrt(2 * np.pi)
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
