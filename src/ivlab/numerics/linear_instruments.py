"""The excluded instruments of a linear model, as an orthonormal basis that need not be formed.

With the instruments Z of shape (n, k), the basis is Q = M Z T, where M takes out the controls and
effects and T is such that Q'W Q = I. A variable's coefficients on Q are its *coordinates*. If Z is
sparse, as dummies are, Q is formed only a block of rows at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ivlab.numerics.design_matrices import Design, Rows
from ivlab.numerics.linalg import Array, reduced_whitener
from ivlab.numerics.moment_variance import Scores, variance_ranks
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.residualizer import Residualizer


@dataclass(frozen=True)
class InstrumentBasis:
    """Q, which is M @ `design` @ `whitener`. Build one with `of`.

    Attributes:
        residualizer: W and M, with the clusters.
        instruments: Z.
        to_coef: T, of shape (k, rank). It maps coordinates to coefficients on Z.
        design: Q itself if Z is dense. Otherwise, sparse columns that span Z.
        whitener: None if `design` is Q.
    """

    residualizer: Residualizer
    instruments: Design
    to_coef: Array
    design: Design
    whitener: Array | None = None

    @classmethod
    def of(cls, residualizer: Residualizer, instruments: Design) -> "InstrumentBasis":
        """From the instruments as given, which may be dense or sparse."""
        if not sparse.issparse(instruments):
            basis, to_coef = residualizer.orthonormal(instruments)
            return cls(residualizer, instruments, to_coef, basis)

        design, to_design = _well_scaled(residualizer, instruments)
        net = Partialled(design, residualizer)
        gram = net.cross(net)
        norms = np.sqrt(gram.diagonal())
        whitener = reduced_whitener(gram / np.outer(norms, norms)) / norms[:, None]
        return cls(residualizer, instruments, to_design @ whitener, design, whitener)

    @classmethod
    def of_orthonormal(cls, residualizer: Residualizer, basis: Array) -> "InstrumentBasis":
        """From dense columns that are net and orthonormal already."""
        return cls(residualizer, basis, np.eye(basis.shape[1]), basis)

    @property
    def size(self) -> int:
        """The number of columns of Q."""
        return self.to_coef.shape[1]

    def coordinates(self, net: Array) -> Array:
        """Q'W v, for variables v that are net of the controls and effects."""
        moments = self.residualizer.inner(self.design, net)
        return moments if self.whitener is None else self.whitener.T @ moments

    def fitted_values(self, coordinates: Array) -> Array:
        """Q @ coordinates."""
        if self.whitener is None:
            return self.design @ coordinates
        return self._net_design.fitted_values(self.whitener @ coordinates)

    def project(self, net: Array) -> Array:
        """Q Q'W v: the fitted values of net variables v, in their shape."""
        return self.fitted_values(self.coordinates(net))

    def scores(self, *residuals: Array) -> Scores:
        """Each row of Q times its weight and its residual, side by side for several residuals."""
        weighted = [self.residualizer.weigh(column) for column in residuals]

        def scores(rows: Rows) -> Array:
            basis = self._rows(rows)
            blocks = [basis * column[rows, None] for column in weighted]
            return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

        return scores

    @cached_property
    def visible_directions(self) -> tuple[int, int]:
        """In how many directions of Z residuals show sampling error: with clusters, and without.

        Residuals sum to zero under each dummy among the instruments. So if a dummy marks rows of
        one cluster alone, their common shock is hidden from a robust variance. That variance is
        then far too small, but partialling out the controls keeps it from being exactly singular.
        So the rank is taken before they are partialled out, and with the constant, which brings in
        a base category.

        This is a property of the design, so any residuals in general position give the same ranks.
        """
        residualizer = self.residualizer
        noise = np.random.default_rng(0).standard_normal(len(residualizer.weights))
        net_noise = residualizer.residualize(noise)
        residuals = residualizer.weigh(net_noise - self.project(net_noise))[:, None]
        means = residualizer.mean(self.instruments) @ self.to_coef

        def constant_scores(rows: Rows) -> Array:
            return residuals[rows] / np.sqrt(residualizer.total_weight)

        def all_scores(rows: Rows) -> Array:
            centred = self.instruments[rows] @ self.to_coef - means
            return np.hstack([centred * residuals[rows], constant_scores(rows)])

        ranks = variance_ranks(residualizer, all_scores)
        constant_ranks = variance_ranks(residualizer, constant_scores)
        return ranks[0] - constant_ranks[0], ranks[1] - constant_ranks[1]

    @cached_property
    def _net_design(self) -> Partialled:
        return Partialled(self.design, self.residualizer)

    @cached_property
    def _rows(self) -> Callable[[Rows], Array]:
        """The function that gives any rows of Q."""
        if self.whitener is None:
            return self.design.__getitem__
        return self._net_design.times(self.whitener)


def _well_scaled(residualizer: Residualizer, instruments: Design) -> tuple[Design, Array]:
    """Sparse columns X and a matrix A with M X = M Z A, such that X'W X loses few digits.

    Dummies stay as they are. Other columns, such as a year and its square, may be nearly collinear,
    so they are made orthonormal before any squaring.
    """
    instruments = sparse.csr_array(instruments)
    identity = np.eye(instruments.shape[1])
    is_numeric = np.zeros(len(identity), dtype=bool)
    is_numeric[instruments.indices[instruments.data != 1]] = True
    if not is_numeric.any():
        return instruments, identity

    basis, transform = residualizer.orthonormal(instruments[:, is_numeric].toarray())
    design = sparse.hstack([sparse.csr_array(basis), instruments[:, ~is_numeric]], format="csr")
    return design, np.hstack([identity[:, is_numeric] @ transform, identity[:, ~is_numeric]])
