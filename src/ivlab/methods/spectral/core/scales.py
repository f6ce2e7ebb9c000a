"""Increasing maps from a regressor to [0, 1], and the chain rule through them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ivlab.numerics.linalg import Array


@dataclass(frozen=True)
class Scale:
    """Linear, or with a `width`, by asinh((x - centre) / width), which draws long tails in."""

    low: float
    high: float
    centre: float = 0.0
    width: float | None = None

    def _bent(self, at: Array | float) -> Array:
        return np.arcsinh((at - self.centre) / self.width) if self.width else np.asarray(at)

    @property
    def _length(self) -> float:
        return float(self._bent(self.high) - self._bent(self.low))

    def __call__(self, at: Array) -> Array:
        return (self._bent(at) - self._bent(self.low)) / self._length

    def through(self, functions: Callable[[Array, int], Array], at: Array, order: int) -> Array:
        """That derivative in x of `functions(t, order)`, a column each, where t is this scale."""
        if not self.width:
            return functions(self(at), order) / self._length**order
        # With s = sinh(t), it is the sum of p_k(s) f^(k) over (1 + s^2)^(order - k / 2).
        s, square = Polynomial([0, 1]), Polynomial([1, 0, 1])
        terms = {0: Polynomial([1])}
        for step in range(order):
            grown = {k: p.deriv() * square - (2 * step - k) * s * p for k, p in terms.items()}
            terms = {k: grown.get(k, 0 * s) + terms.get(k - 1, 0 * s) for k in range(step + 2)}
        value = (at - self.centre) / self.width
        factors = {
            k: p(value) / square(value) ** (order - k / 2) / self._length**k
            for k, p in terms.items()
        }
        total = sum(factor[:, None] * functions(self(at), k) for k, factor in factors.items())
        return np.asarray(total) / self.width**order
