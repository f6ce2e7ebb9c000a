"""A design with the controls and fixed effects partialled out, but never formed.

A basis X of splines is sparse, and its residuals M X are dense. Estimators need only products with
M X, and those follow from products with X, because

    M X = X - (X's fit on the effects) - U U'W X.

Here W holds the weights, and U is an orthonormal basis of the controls net of the effects; see
`residualizer`. X has shape (n, k).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from ivlab.numerics.design_matrices import ALL_ROWS, Design, Rows, dense, scale_rows
from ivlab.numerics.effects import EffectsFit
from ivlab.numerics.linalg import Array, reduced_whitener

if TYPE_CHECKING:
    from ivlab.numerics.residualizer import Residualizer

# The net Gram matrix is a difference, whose rounding error is relative to the raw one.
CANCELLATION_CUTOFF = 1e-13


@dataclass(frozen=True)
class Partialled:
    """M X, where X is `design` and M takes out the controls and effects of `residualizer`."""

    design: Design
    residualizer: "Residualizer"

    @cached_property
    def effects_fit(self) -> EffectsFit:
        """The regression of X on the effects alone."""
        weights = self.residualizer.weights
        return self.residualizer.effects.fit(self._level_sums, lambda: weights @ self.design**2)

    @cached_property
    def coordinates(self) -> Array:
        """U'W X: the coefficients of X on the orthonormal controls."""
        residualizer = self.residualizer
        if not residualizer.control_whitener.size:
            return np.empty((0, self.design.shape[1]))
        with_effects = residualizer.control_whitener.T @ residualizer.inner(
            residualizer.controls, self.design
        )
        return with_effects - (self._level_sums.T @ residualizer.control_effects).T

    @cached_property
    def gram(self) -> Array:
        """X'W X, before anything is partialled out."""
        return self.residualizer.inner(self.design, self.design)

    @property
    def sizes(self) -> Array:
        """Each column's weighted sum of squares, before anything is partialled out."""
        return self.gram.diagonal()

    @cached_property
    def whitener(self) -> Array:
        """T of shape (k, rank), such that M X T is orthonormal."""
        return reduced_whitener(self.cross(self), floor=CANCELLATION_CUTOFF * self.sizes.max())

    def cross(self, other: "Partialled") -> Array:
        """(M X)'W (M Z), where Z is the other's design."""
        raw = self.gram if other is self else self.residualizer.inner(self.design, other.design)
        net_of_effects = raw - self.effects_fit.cross(other.effects_fit)
        return net_of_effects - self.coordinates.T @ other.coordinates

    def moments(self, net: Array) -> Array:
        """(M X)'W v. The columns v must be net already, so that this equals X'W v."""
        return self.residualizer.inner(self.design, net)

    def fitted_values(self, coefficients: Array) -> Array:
        """M X B on all rows: shape (n,) for coefficients B of shape (k,), or (n, j) for (k, j)."""
        if coefficients.ndim == 1:
            return self.times(coefficients[:, None])(ALL_ROWS)[:, 0]
        return self.times(coefficients)(ALL_ROWS)

    def times(self, coefficients: Array | None) -> Callable[[Rows], Array]:
        """The function that gives any rows of M X B, so that they can be formed in blocks.

        Args:
            coefficients: B, of shape (k, j). None stands for the identity.
        """
        residualizer = self.residualizer
        effects, control_coef = self._regression(coefficients)

        def product(rows: Rows) -> Array:
            is_whole = isinstance(rows, slice) and rows == ALL_ROWS
            design = self.design if is_whole else self.design[rows]  # a sparse slice is a copy
            raw = dense(design) if coefficients is None else design @ coefficients

            is_constant = len(effects) == 1
            net = raw - (effects if is_constant else residualizer.effects.at(rows, effects))
            if control_coef.size:
                return net - residualizer.controls[rows] @ control_coef
            return net

        return product

    def combined(self, coefficients: Array) -> Callable[[Design], Array]:
        """The function that maps any matrix L of shape (m, n) to L M X B, of shape (m, j).

        It multiplies from the left, so no dense array has n rows.

        Args:
            coefficients: B, of shape (k, j).
        """
        residualizer = self.residualizer
        effects, control_coef = self._regression(coefficients)

        def premultiplied(left: Design) -> Array:
            return (
                left @ self.design @ coefficients
                - left @ residualizer.effects.members @ effects
                - left @ residualizer.controls @ control_coef
            )

        return premultiplied

    def score_variance(self, coefficients: Array, errors: Array, by_cluster: bool) -> float:
        """The trace of the robust variance of (M X B)'e, with no dense array of n rows.

        Write M X B = A C, where A holds X, the effects' dummies and the controls. Over independent
        rows the trace is that of C'A' diag(e^2) A C, in which the middle matrix is sparse or small.

        Args:
            coefficients: B, of shape (k, j).
            errors: e, of shape (n,), which must carry any weights.
            by_cluster: Whether to add up the scores within the residualizer's clusters.
        """
        residualizer = self.residualizer
        effects, control_coef = self._regression(coefficients)
        parts = [
            (scale_rows(self.design, errors), coefficients),
            (scale_rows(residualizer.effects.members, errors), -effects),
            (scale_rows(residualizer.controls, errors), -control_coef),
        ]
        if by_cluster:
            sums = sum(residualizer.cluster_sums(scores) @ coef for scores, coef in parts)
            return float(np.vdot(sums, sums))

        trace = 0.0
        for (left, left_coef), (right, right_coef) in combinations_with_replacement(parts, 2):
            term = float(np.vdot(left_coef, (left.T @ right) @ right_coef))
            trace += term if left is right else 2 * term
        return trace

    @cached_property
    def _level_sums(self) -> Design:
        """The weighted sums of X in each level of the effects, with shape (levels, k)."""
        residualizer = self.residualizer
        if residualizer.effects.n_levels == 1:
            return (residualizer.weights @ self.design)[None]
        return residualizer.effects.sums(residualizer.weigh(self.design))

    def _regression(self, coefficients: Array | None) -> tuple[Array, Array]:
        """The coefficients of X B on the effects and on `residualizer.controls`, fitted jointly."""
        effects = self.effects_fit.times(coefficients)
        coordinates = self.coordinates if coefficients is None else self.coordinates @ coefficients
        if len(coordinates):
            effects = effects - self.residualizer.control_effects @ coordinates
        return effects, self.residualizer.control_whitener @ coordinates
