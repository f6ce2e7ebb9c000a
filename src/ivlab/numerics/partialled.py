"""A sparse basis net of dense controls, without ever forming the dense difference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ivlab.numerics.linalg import RANK_CUTOFF, Array


@dataclass(frozen=True)
class PartialledBasis:
    """B - C C'B, for a design B and controls C with orthonormal columns."""

    design: sparse.csr_array
    controls: Array

    @cached_property
    def _loadings(self) -> Array:
        return self.design.T @ self.controls

    def cross(self, other: "PartialledBasis") -> Array:
        return (self.design.T @ other.design).toarray() - self._loadings @ other._loadings.T

    def moments(self, data: Array) -> Array:
        """Against rows of `data` that are themselves net of the controls."""
        return self.design.T @ data.T

    def evaluate(self, coefficients: Array) -> Array:
        return (self.design @ coefficients - self.controls @ (self._loadings.T @ coefficients)).T

    @cached_property
    def whitener(self) -> Array:
        """With a column per dimension of the span."""
        values, vectors = np.linalg.eigh(self.cross(self))
        kept = values > RANK_CUTOFF * values[-1]
        return vectors[:, kept] / np.sqrt(values[kept])
