"""Increasing maps from a regressor to [0, 1], and the chain rule through them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ivlab.numerics.linalg import Array


@dataclass(frozen=True)
class Scale:
    """The map t(x) = (T(x) - T(low)) / (T(high) - T(low)).

    T is the identity if `width` is None. Otherwise T(x) = asinh((x - centre) / width), which is
    nearly linear within `width` of `centre` and logarithmic beyond, so it draws long tails in.
    """

    low: float
    high: float
    centre: float = 0.0
    width: float | None = None

    def _transform(self, at: Array | float) -> Array:
        if not self.width:
            return np.asarray(at)
        return np.arcsinh((at - self.centre) / self.width)

    @property
    def _length(self) -> float:
        return float(self._transform(self.high) - self._transform(self.low))

    def __call__(self, at: Array) -> Array:
        return (self._transform(at) - self._transform(self.low)) / self._length

    def chain_rule(self, functions: Callable[[Array, int], Array], at: Array, order: int) -> Array:
        """The m-th derivative in x of f(t(x)), where m is `order`.

        With L = T(high) - T(low), it is f^(m)(t) / L^m on a linear scale. On the other, with
        u = (x - centre) / width and the polynomials p_k of `_asinh_polynomials`, it is

            sum over k <= m of p_k(u) f^(k)(t) / ((1 + u^2)^(m - k / 2) L^k width^m).

        Args:
            functions: Given (t, k), the k-th derivatives of p functions f, shape (len(t), p).
            at: Values of x.
            order: 0 for the functions themselves.

        Returns:
            Shape (len(at), p).
        """
        t = self(at)
        if not self.width:
            return functions(t, order) / self._length**order

        u = (at - self.centre) / self.width
        terms = []
        for k, polynomial in enumerate(_asinh_polynomials(order)):
            factor = polynomial(u) / (1 + u * u) ** (order - k / 2) / self._length**k
            terms.append(factor[:, None] * functions(t, k))
        return np.asarray(sum(terms)) / self.width**order


def _asinh_polynomials(order: int) -> list[Polynomial]:
    """p_0, ..., p_m in (d/du)^m f(asinh u) = sum_k p_k(u) f^(k) / (1 + u^2)^(m - k / 2).

    Differentiating once more turns p_k into (1 + u^2) p_k' - (2 m - k) u p_k + p_(k-1).
    """
    u = Polynomial([0, 1])
    one_plus_square = Polynomial([1, 0, 1])
    zero = Polynomial([0])

    polynomials = [Polynomial([1])]
    for m in range(order):
        from_factor = [
            p.deriv() * one_plus_square - (2 * m - k) * u * p for k, p in enumerate(polynomials)
        ]
        from_function = [zero, *polynomials]
        polynomials = [a + b for a, b in zip([*from_factor, zero], from_function, strict=True)]
    return polynomials
