"""The responses' coefficients as the formulas name them, and terms that m0 and m1 share."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ivlab.errors import InputError
from ivlab.methods.mte import formulas
from ivlab.methods.mte.core.responses import ResponseBasis
from ivlab.methods.mte.terms import ResponseTerms, term_key
from ivlab.numerics.linalg import Array, orthonormalizer

INTERCEPT = "1"  # the key of its term


def shared_terms(
    equal: str | Iterable[str] | None, terms: Sequence[ResponseTerms]
) -> frozenset[str]:
    """The keys of the terms that `equal` lists, each of which must be in both responses."""
    if equal is None:
        return frozenset()
    texts = equal if isinstance(equal, Iterable) and not isinstance(equal, str) else [equal]

    keys = set()
    for text in texts:
        if text in (INTERCEPT, "Intercept"):
            keys.add(INTERCEPT)
        else:
            # Every formula gets an intercept, which the user did not ask to share.
            keys |= {term_key(term) for term in formulas.parse(text, "equal")} - {INTERCEPT}

    for response in terms:
        missing = sorted(keys - set(response.keys))
        if missing:
            raise InputError(
                f"equal: {missing[0]!r} is not a term of {response.role}, which has "
                f"{', '.join(response.keys)}. List terms that m0 and m1 both have."
            )
    return frozenset(keys)


class FreeCoordinates(NamedTuple):
    """Two maps from the F coefficients that stay free once shared terms are made equal.

    Attributes:
        basis: Shape (J, F), with orthonormal columns. Gives the coefficients of both bases.
        to_formula: Shape (columns, F). Gives those of the formulas' columns, with m0's first. A
            redundant column has a row of zeros.
    """

    basis: Array
    to_formula: Array


class _Parameter(NamedTuple):
    """The coefficient of a formula's column in m0 or m1, or in both if `d` is None."""

    d: int | None
    term: str
    name: str


def free_coordinates(bases: Sequence[ResponseBasis], shared: Collection[str]) -> FreeCoordinates:
    """Give each column of the formulas a parameter, shared or not, and drop the redundant ones."""
    column_parameters = []
    for d, basis in enumerate(bases):
        for term, name in basis.labels:
            column_parameters.append(_Parameter(None if term in shared else d, term, name))

    parameters = _in_order_of_priority(column_parameters)
    position = {parameter: k for k, parameter in enumerate(parameters)}
    selector = np.eye(len(parameters))[[position[parameter] for parameter in column_parameters]]
    m0_selector, m1_selector = np.split(selector, [len(bases[0].labels)])

    # The coefficients of both bases when one parameter is 1 and the rest are 0.
    directions = np.vstack(
        [bases[0].formula_coefficients @ m0_selector, bases[1].formula_coefficients @ m1_selector]
    )
    rotation = orthonormalizer(directions)
    return FreeCoordinates(directions @ rotation, selector @ rotation)


def _in_order_of_priority(parameters: Sequence[_Parameter]) -> list[_Parameter]:
    """The distinct parameters, in an order in which any that earlier ones span can be dropped.

    Intercepts lead, and the other terms keep their order. A term's first column goes to its end,
    so that a factor loses its first dummy, as is the custom.
    """
    by_term: dict[tuple[int | None, str], list[_Parameter]] = {}
    for parameter in dict.fromkeys(parameters):
        by_term.setdefault((parameter.d, parameter.term), []).append(parameter)

    intercepts: list[_Parameter] = []
    others: list[_Parameter] = []
    for first, *rest in by_term.values():
        group = intercepts if first.term == INTERCEPT else others
        group.extend([*rest, first])
    return intercepts + others
