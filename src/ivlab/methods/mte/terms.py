"""From a formula in u and covariates to a response that can be integrated exactly."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.methods.mte import formulas
from ivlab.methods.mte.core.responses import Response, bernstein, interpolant
from ivlab.numerics.linalg import Array

HIGHEST_DEGREE = 20
MAX_COEFFICIENTS = 1500
TRIAL_POINTS = np.linspace(0, 1, 101)[1:-1] + np.pi / 1e4


@dataclass(frozen=True)
class Curves:
    """The functions of u in a response: for each term, the product of its factors in u."""

    terms: Sequence[Sequence[str]]
    role: str
    partition: Array

    def _columns(self, u: Array, knots: list[float]) -> list[Array]:
        """Evaluate each term, noting down the knots that its factors use."""

        def splines(u: Array, inner: Iterable[float], degree: int) -> Array:
            from ivlab.numerics.bases import SplineBasis

            cuts = np.unique([0, *inner, 1])
            if cuts[0] < 0 or cuts[-1] > 1:
                raise InputError(f"{self.role}: knots must lie between 0 and 1.")
            knots.extend(cuts)
            return SplineBasis(cuts, checks.whole(f"{self.role}: degree", degree, 0))(u)

        def bs(u: Array, knots: Sequence[float] = (), degree: int = 3, **others: object) -> Array:
            if others:
                raise InputError(f"{self.role}: splines in u are written bs(u, knots, degree).")
            return splines(u, knots, degree)

        names = {
            "u": u,
            "np": np,
            "I": lambda values: values,
            "bernstein": bernstein,
            "bs": bs,
            "steps": lambda u: splines(u, self.partition, 0),
        }

        def times(left: Array, factor: str) -> Array:
            # Formulas are Python, here as in formulaic.
            right = np.asarray(eval(factor, {"__builtins__": {}}, names), dtype=float)
            return (left[:, :, None] * right.reshape(len(u), 1, -1)).reshape(len(u), -1)

        with formulas.explained(self.role):
            return [reduce(times, factors, np.ones((len(u), 1))) for factors in self.terms]

    def __call__(self, u: Array) -> Array:
        return np.hstack(self._columns(u, []))

    def layout(self) -> tuple[Array, list[Array]]:
        """The cuts between polynomial pieces, and each term's columns."""
        knots = [0.0, 1.0]
        widths = [block.shape[1] for block in self._columns(np.array([0.5]), knots)]
        return np.unique(knots), np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])

    def degree(self) -> int:
        cuts, wanted = self.layout()[0], self(TRIAL_POINTS)
        for degree in range(HIGHEST_DEGREE + 1):
            error = np.abs(interpolant(self, cuts, degree)(TRIAL_POINTS) - wanted)
            if (error <= 1e-9 * np.abs(wanted).max(axis=0)).all():
                return degree
        raise InputError(
            f"{self.role}: terms in u must be polynomials or splines of degree at most "
            f"{HIGHEST_DEGREE}. Use powers of u, bernstein(u, degree), bs(u, knots) or steps(u)."
        )


def key(term: Term) -> str:
    """The same for every way of writing a term."""
    return ":".join(sorted(factor.expr for factor in term.factors))


@dataclass(frozen=True)
class Terms:
    """A response's formula, with each term split into its factors in u and its covariates."""

    role: str
    keys: list[str]
    in_u: list[list[str]]
    covariates: Array
    covariate_names: list[str]
    covariate_columns: list[list[int]]

    @classmethod
    def split(cls, formula: SimpleFormula, frame: pd.DataFrame, role: str) -> "Terms":
        in_u: list[list[str]] = []
        in_x = []
        for term in formulas.on_codes(formula, frame, role):
            names = {factor: set(formulas.factor_names(factor, role)) for factor in term.factors}
            for factor, used in names.items():
                if "u" in used and len(used) > 1:
                    raise InputError(f"{role}: {factor} mixes u with a column. Write it as u:x.")
            in_u.append([factor.expr for factor in names if "u" in names[factor]])
            rest = [factor for factor in names if "u" not in names[factor]]
            in_x.append(Term(rest or [Factor("1", eval_method="literal")]))
        unique = SimpleFormula(list(dict.fromkeys(in_x)))
        matrix, coding = formulas.evaluate(unique, frame, role, ensure_full_rank=False)
        keys = [key(term) for term in formula]
        columns = [coding.term_indices[term] for term in in_x]
        return cls(
            role, keys, in_u, matrix, list(map(formulas.as_written, coding.column_names)), columns
        )

    @cached_property
    def has_steps(self) -> bool:
        return any("steps(" in factor for factors in self.in_u for factor in factors)

    @cached_property
    def degree(self) -> int:
        return Curves(self.in_u, self.role, np.empty(0)).degree()

    @cached_property
    def _fixed(self) -> Response:
        return self._build(np.empty(0))

    def response(self, jumps: Array) -> Response:
        """`jumps` are where any weight jumps: steps(u) is cut there."""
        if not self.has_steps:
            return self._fixed
        cuts = jumps[_distinct(jumps)]
        self._require_few(len(cuts))
        return self._build(cuts)

    def moved(self, response: Response, jumps: Array, new: Array) -> Response:
        """The response for `jumps`, with the same coordinates after they have moved a little."""
        if not self.has_steps:
            return response
        cuts = new[_distinct(jumps)]
        if self.degree or len(cuts) + 2 != len(response.curves.x):
            return self._build(cuts)
        return replace(response, curves=replace(response.curves, x=np.r_[0, cuts, 1]))

    def _require_few(self, coefficients: int) -> None:
        if coefficients > MAX_COEFFICIENTS:
            raise InputError(
                f"{self.role} has {coefficients:,} or more coefficients and the limit is "
                f"{MAX_COEFFICIENTS:,}. Use fewer categories or knots; steps(u) needs a "
                "propensity with few distinct values."
            )

    def _build(self, partition: Array) -> Response:
        curves = Curves(self.in_u, self.role, partition)
        cuts, u_columns = curves.layout()
        blocks = list(zip(self.covariate_columns, u_columns, strict=True))
        self._require_few(sum(len(x) * len(u) for x, u in blocks))
        pairs = [pair for x, u in blocks for pair in product(x, u)]
        labels = [
            (term, _column_name(factors, i - u[0] if len(u) > 1 else None, self.covariate_names[j]))
            for term, factors, (x, u) in zip(self.keys, self.in_u, blocks, strict=True)
            for j, i in product(x, u)
        ]
        pieces = interpolant(curves, cuts, self.degree)
        return Response.spanned_by(self.covariates, pieces, pairs, labels)


def _distinct(jumps: Array) -> Array:
    """The positions of the distinct jumps within (0, 1), from the lowest."""
    places, first = np.unique(jumps, return_index=True)
    return first[(np.diff(places, prepend=0) > 1e-10) & (places < 1 - 1e-10)]


def _column_name(in_u: list[str], number: int | None, covariate: str) -> str:
    curve = ":".join(in_u) + ("" if number is None else f"[{number}]")
    covariate = covariate.replace(".0]", "]")
    return f"{curve}:{covariate}".removesuffix(":Intercept" * bool(curve)).removeprefix(":")
