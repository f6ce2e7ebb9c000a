"""The excluded instruments of a linear model, as an orthonormal basis that need not be formed.

With the instruments Z of shape (n, k), the basis is Q = M Z T, where M takes out the controls and
effects and T is such that Q'W Q = I. A variable's coefficients on Q are its *coordinates*. If Z is
sparse, as dummies are, Q is formed only a block of rows at a time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ivlab.numerics.design_matrices import Design, Rows
from ivlab.numerics.linalg import Array
from ivlab.numerics.moment_variance import Scores, variance_ranks
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.residualizer import Residualizer


@dataclass(frozen=True)
class InstrumentBasis:
    """Q, in the factors that `Residualizer.net_basis` gives. Build one with `of`.

    Attributes:
        instruments: Z.
        net: Net columns that span M Z. If Z is dense, their design is Q itself.
        whitener: Q = `net` @ `whitener`.
    """

    instruments: Design
    net: Partialled
    whitener: Array

    @classmethod
    def of(cls, residualizer: Residualizer, instruments: Design) -> "InstrumentBasis":
        """From the instruments as given, which may be dense or sparse."""
        return cls(instruments, *residualizer.net_basis(instruments))

    @classmethod
    def of_orthonormal(cls, residualizer: Residualizer, basis: Array) -> "InstrumentBasis":
        """From dense columns that are net and orthonormal already."""
        return cls(basis, Partialled(basis, residualizer), np.eye(basis.shape[1]))

    @property
    def residualizer(self) -> Residualizer:
        return self.net.residualizer

    @property
    def size(self) -> int:
        """The number of columns of Q."""
        return self.whitener.shape[1]

    @cached_property
    def to_coef(self) -> Array:
        """T = (Q'W Z)^-1, which maps coordinates to coefficients on Z. Z must have full rank."""
        cross = self.net.cross(Partialled(self.instruments, self.residualizer))
        return np.linalg.inv(self.whitener.T @ cross)

    def coordinates(self, net: Array) -> Array:
        """Q'W v, for variables v that are net of the controls and effects."""
        return self.whitener.T @ self.net.moments(net)

    def fitted_values(self, coordinates: Array) -> Array:
        """Q @ coordinates."""
        if self._is_formed:
            return self.net.design @ coordinates
        return self.net.fitted_values(self.whitener @ coordinates)

    def project(self, net: Array) -> Array:
        """Q Q'W v: the fitted values of net variables v, in their shape."""
        return self.fitted_values(self.coordinates(net))

    def scores(self, *residuals: Array) -> Scores:
        """Each row of Q times its weight and its residual, side by side for several residuals."""
        weighted = [self.residualizer.weigh(column) for column in residuals]
        if self._is_formed:
            basis_rows = self.net.design.__getitem__
        else:
            basis_rows = self.net.times(self.whitener)

        def scores(rows: Rows) -> Array:
            basis = basis_rows(rows)
            blocks = [basis * column[rows, None] for column in weighted]
            return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

        return scores

    def total_variance(self, residuals: Array, directions: Array, by_cluster: bool) -> float:
        """The trace of the robust variance of (Q B)'W e, for residuals e and directions B."""
        residualizer = self.residualizer
        errors = residualizer.weigh(residuals)
        if not self._is_formed:
            return self.net.score_variance(self.whitener @ directions, errors, by_cluster)

        scores = self.fitted_values(directions) * errors[:, None]
        if by_cluster:
            scores = residualizer.cluster_sums(scores)
        return float(np.vdot(scores, scores))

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

        rank, unclustered_rank = variance_ranks(residualizer, all_scores)
        constants_rank, constants_unclustered_rank = variance_ranks(residualizer, constant_scores)
        return rank - constants_rank, unclustered_rank - constants_unclustered_rank

    @property
    def _is_formed(self) -> bool:
        """Whether `net.design` is Q itself, as it is for dense instruments."""
        return not sparse.issparse(self.instruments)
