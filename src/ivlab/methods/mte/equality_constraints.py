"""The responses' coefficients as the formulas name them, and terms that m0 and m1 share."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from ivlab.errors import InputError
from ivlab.methods.mte import formulas
from ivlab.methods.mte.core.responses import Response
from ivlab.methods.mte.terms import Terms, key
from ivlab.numerics.linalg import Array, orthonormalizer


def shared_terms(equal: Any, terms: Sequence[Terms]) -> frozenset[str]:
    found: set[str] = set()
    several = isinstance(equal, Iterable) and not isinstance(equal, str)
    for text in equal if several else [equal] * (equal is not None):
        constant = text in ("1", "Intercept")
        named = {key(term) for term in formulas.parse("1" if constant else text, "equal")}
        found |= named if constant else named - {"1"}
    for each in terms:
        if missing := sorted(found - set(each.keys)):
            raise InputError(
                f"equal: {missing[0]!r} is not a term of {each.role}, which has "
                f"{', '.join(each.keys)}. List terms that m0 and m1 both have."
            )
    return frozenset(found)


def free_coordinates(arms: Sequence[Response], shared: Collection[str]) -> tuple[Array, Array]:
    """Two maps from the free coordinates: to both arms' coordinates, and to their named columns.

    A redundant column's row is zero. Of a factor's dummies that is the first, as is the custom.
    """
    labels = [(d, *label) for d, arm in enumerate(arms) for label in arm.labels]
    slots = [(term in shared or str(d), term, name) for d, term, name in labels]
    first = {slot[:2]: slot for slot in reversed(slots)}
    term_rank = {term: rank for rank, term in enumerate(dict.fromkeys(s[:2] for s in slots))}
    order = sorted(
        dict.fromkeys(slots), key=lambda s: (s[1] != "1", term_rank[s[:2]], s == first[s[:2]])
    )
    position = {slot: k for k, slot in enumerate(order)}
    spread = np.eye(len(order))[[position[slot] for slot in slots]]
    parts = zip(arms, np.split(spread, [len(arms[0].labels)]), strict=True)
    columns = np.vstack([arm.named @ part for arm, part in parts])
    rotation = orthonormalizer(columns)
    return columns @ rotation, spread @ rotation
