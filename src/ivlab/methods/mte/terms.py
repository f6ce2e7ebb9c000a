"""From a formula in u and covariates to a basis that can be integrated exactly.

Each term is split into its factors in u and its factors in the covariates. Formulaic evaluates the
latter on the cells. The former are evaluated here, and interpolated by piecewise polynomials.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.methods.mte import formulas
from ivlab.methods.mte.core.responses import ColumnLabel, ResponseBasis, bernstein, interpolant
from ivlab.numerics.linalg import Array

MAX_DEGREE = 20
MAX_COEFFICIENTS = 1500
MIN_STEP_WIDTH = 1e-10  # jumps that are closer differ only by rounding

# A curve has some degree if its interpolant agrees with it at these points, to this relative
# error. The irrational shift keeps them off the knots. The outermost points show a power so high
# that it rounds to zero at all the others.
NEAR_THE_EDGE = 1e-12
INNER_TRIAL_POINTS = np.linspace(0, 1, 101)[1:-1] + np.pi / 1e4
TRIAL_POINTS = np.concatenate([[NEAR_THE_EDGE], INNER_TRIAL_POINTS, [1 - NEAR_THE_EDGE]])
INTERPOLATION_TOLERANCE = 1e-9


@dataclass(frozen=True)
class FunctionsOfU:
    """The curves of a response: for each term, the products of the columns of its factors in u.

    Attributes:
        factors_by_term: The Python source of those factors. A term without any is the constant.
        role: "m0" or "m1".
        step_cuts: Where steps(u) jumps.
    """

    factors_by_term: Sequence[Sequence[str]]
    role: str
    step_cuts: Array

    def __call__(self, u: Array) -> Array:
        """All the curves, with shape (points, curves)."""
        blocks, _ = self._evaluate(u)
        return np.hstack(blocks)

    def layout(self) -> tuple[Array, list[Array]]:
        """The cuts between polynomial pieces, and the positions of each term's curves."""
        blocks, cuts = self._evaluate(np.array([0.5]))
        widths = [block.shape[1] for block in blocks]
        positions = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        return np.unique(cuts), positions

    def degree(self) -> int:
        """The lowest degree of piecewise polynomials that reproduce every curve."""
        cuts, _ = self.layout()
        values = self(TRIAL_POINTS)
        tolerance = INTERPOLATION_TOLERANCE * np.abs(values).max(axis=0)
        for degree in range(MAX_DEGREE + 1):
            error = np.abs(interpolant(self, cuts, degree)(TRIAL_POINTS) - values)
            if (error <= tolerance).all():
                return degree
        raise InputError(
            f"{self.role}: terms in u must be polynomials or splines of degree at most "
            f"{MAX_DEGREE}. Use powers of u, bernstein(u, degree), bs(u, knots) or steps(u)."
        )

    def _evaluate(self, u: Array) -> tuple[list[Array], list[float]]:
        """Each term's curves at u, and the cuts of all the splines that they turn out to use."""
        all_cuts = [0.0, 1.0]

        def checked_degree(degree: object) -> int:
            return checks.whole(f"{self.role}: the degree in u", degree, 0, MAX_DEGREE)

        def splines(u: Array, knots: Iterable[float], degree: int) -> Array:
            from ivlab.numerics.bases import SplineBasis

            cuts = np.unique([0, *knots, 1])
            if cuts[0] < 0 or cuts[-1] > 1:
                raise InputError(f"{self.role}: knots must lie between 0 and 1.")
            _check_size(self.role, len(cuts) - 1)
            all_cuts.extend(cuts)
            return SplineBasis(cuts, checked_degree(degree))(u)

        def bs(u: Array, knots: Sequence[float] = (), degree: int = 3, **others: object) -> Array:
            if others:
                raise InputError(f"{self.role}: splines in u are written bs(u, knots, degree).")
            return splines(u, knots, degree)

        namespace = {
            "u": u,
            "np": np,
            "I": lambda values: values,
            "bernstein": lambda u, degree: bernstein(u, checked_degree(degree)),
            "bs": bs,
            "steps": lambda u: splines(u, self.step_cuts, 0),
        }

        blocks = []
        with formulas.as_input_errors(self.role):
            for factors in self.factors_by_term:
                block = np.ones((len(u), 1))
                for factor in factors:
                    # Formulas are Python, here as in formulaic.
                    values = np.asarray(eval(factor, {"__builtins__": {}}, namespace), dtype=float)
                    values = values.reshape(len(u), 1, -1)
                    _check_size(self.role, block.shape[1] * values.shape[2])
                    products = block[:, :, None] * values
                    block = products.reshape(len(u), -1)
                blocks.append(block)
        return blocks, all_cuts


def term_key(term: Term) -> str:
    """A name for a term that does not depend on the order of its factors."""
    return ":".join(sorted(factor.expr for factor in term.factors))


def _split_term(term: Term, role: str) -> tuple[list[str], Term]:
    """The source of a term's factors in u, and the term that is left without them."""
    u_factors = []
    x_factors = []
    for factor in term.factors:
        names = set(formulas.factor_columns(factor, role))
        if "u" not in names:
            x_factors.append(factor)
        elif names == {"u"}:
            u_factors.append(factor.expr)
        else:
            raise InputError(f"{role}: {factor} mixes u with a column. Write it as u:x.")
    return u_factors, Term(x_factors or [Factor("1", eval_method="literal")])


@dataclass(frozen=True)
class ResponseTerms:
    """A response's formula, evaluated on the cells.

    Attributes:
        role: "m0" or "m1".
        keys: For each term, its `term_key`.
        u_factors: For each term, the source of its factors in u.
        covariate_columns: For each term, the positions of its columns among the `covariates`.
        covariates: Shape (C, columns). Factors keep all their dummies.
        covariate_names: The name of each of those columns.
    """

    role: str
    keys: list[str]
    u_factors: list[list[str]]
    covariate_columns: list[list[int]]
    covariates: Array
    covariate_names: list[str]

    @classmethod
    def from_formula(
        cls, formula: SimpleFormula, frame: pd.DataFrame, role: str
    ) -> "ResponseTerms":
        u_factors = []
        x_terms = []
        for term in formulas.on_codes(formula, frame, role):
            in_u, x_term = _split_term(term, role)
            u_factors.append(in_u)
            x_terms.append(x_term)

        x_formula = SimpleFormula(list(dict.fromkeys(x_terms)))
        covariates, coding = formulas.evaluate(x_formula, frame, role, ensure_full_rank=False)
        return cls(
            role=role,
            keys=[term_key(term) for term in formula],
            u_factors=u_factors,
            covariate_columns=[coding.term_indices[term] for term in x_terms],
            covariates=covariates,
            covariate_names=[formulas.as_written(name) for name in coding.column_names],
        )

    @cached_property
    def has_steps(self) -> bool:
        return any("steps(" in ":".join(factors) for factors in self.u_factors)

    @cached_property
    def degree(self) -> int:
        return FunctionsOfU(self.u_factors, self.role, np.empty(0)).degree()

    @cached_property
    def _fixed_basis(self) -> ResponseBasis:
        return self._build(np.empty(0))

    def basis(self, jumps: Array) -> ResponseBasis:
        """The basis, with any steps(u) cut at `jumps`: the u at which some weight jumps.

        Weights that are flat between the cuts see only a response's mean on each piece. So these
        steps give the same bounds as arbitrary functions of u would.
        """
        if not self.has_steps:
            return self._fixed_basis
        step_cuts = jumps[_distinct_jumps(jumps)]
        _check_size(self.role, len(step_cuts))
        return self._build(step_cuts)

    def moved_basis(self, basis: ResponseBasis, jumps: Array, new_jumps: Array) -> ResponseBasis:
        """The `basis` for `jumps` after those have moved a little, in the same coordinates."""
        if not self.has_steps:
            return basis

        step_cuts = new_jumps[_distinct_jumps(jumps)]
        cuts = np.concatenate([[0], step_cuts, [1]])
        has_only_steps = self.degree == 0 and len(cuts) == len(basis.curves.cuts)
        if has_only_steps:
            return replace(basis, curves=replace(basis.curves, cuts=cuts))
        return self._build(step_cuts)

    def _build(self, step_cuts: Array) -> ResponseBasis:
        functions = FunctionsOfU(self.u_factors, self.role, step_cuts)
        cuts, curve_columns = functions.layout()
        columns_by_term = list(zip(self.covariate_columns, curve_columns, strict=True))
        _check_size(self.role, sum(len(in_x) * len(in_u) for in_x, in_u in columns_by_term))

        pairs = []
        labels = []
        for term, (in_x, in_u) in enumerate(columns_by_term):
            for covariate, curve in product(in_x, in_u):
                curve_name = ":".join(self.u_factors[term])
                if len(in_u) > 1:
                    curve_name += f"[{curve - in_u[0]}]"
                name = _column_name(curve_name, self.covariate_names[covariate])
                pairs.append((covariate, curve))
                labels.append(ColumnLabel(self.keys[term], name))

        curves = interpolant(functions, cuts, self.degree)
        return ResponseBasis.spanned_by(self.covariates, curves, pairs, labels)


def _check_size(role: str, n_coefficients: int) -> None:
    if n_coefficients > MAX_COEFFICIENTS:
        raise InputError(
            f"{role} has {n_coefficients:,} or more coefficients and the limit is "
            f"{MAX_COEFFICIENTS:,}. Use fewer categories or knots; steps(u) needs a "
            "propensity with few distinct values."
        )


def _distinct_jumps(jumps: Array) -> Array:
    """The positions of the distinct jumps within (0, 1), from the lowest."""
    values, positions = np.unique(jumps, return_index=True)
    is_distinct = np.diff(values, prepend=0) > MIN_STEP_WIDTH
    return positions[is_distinct & (values < 1 - MIN_STEP_WIDTH)]


def _column_name(curve: str, covariate: str) -> str:
    """A name such as "Intercept", "u" or "bs(u)[1]:C(x)[2]"."""
    covariate = covariate.replace(".0]", "]")
    if not curve:
        return covariate
    return f"{curve}:{covariate}".removesuffix(":Intercept")
