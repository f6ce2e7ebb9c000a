"""The propensity score, at the observed instruments and at others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from scipy import sparse

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.column_types import value_of
from ivlab.methods.mte import formulas
from ivlab.methods.mte.cells import CellData
from ivlab.methods.mte.core.moments import CellStatistics
from ivlab.methods.mte.core.propensity import LINKS, fit_index, index_influence
from ivlab.numerics.linalg import TINY, Array, orthonormalizer
from ivlab.numerics.residualizer import Residualizer

ROLE = "propensity"

# For each of some columns, a new value or a function of the old ones. {} leaves the data alone.
Changes = Mapping[str, object]

# Gives each cell's propensity after some changes.
Predictor = Callable[[Changes], Array]


@dataclass(frozen=True)
class GivenPropensity:
    """A propensity that the user supplies, with a value for each cell."""

    values: Array

    @classmethod
    def from_column(cls, column: pd.Series) -> "GivenPropensity":
        if column.dtype.kind != "f" or not column.between(0, 1).all():
            raise InputError(f"propensity: column {column.name!r} must lie between 0 and 1.")
        return cls(column.to_numpy())

    def fit(self, stats: CellStatistics) -> Predictor:
        return self._predict

    def _predict(self, changes: Changes) -> Array:
        if changes:
            raise InputError(
                "target: a given propensity is unknown at other values of the instruments. "
                "Use GeneralizedLate, or a propensity formula such as 'C(z)'."
            )
        return self.values


@dataclass(frozen=True)
class FittedPropensity:
    """A binary choice model, which is fitted anew to each sample.

    Attributes:
        frame: The cells.
        link: A key of `LINKS`.
        coding: Repeats the formula's coding on changed cells.
        rotation: Makes the formula's columns orthonormal over the unchanged cells.
        designs: The designs computed so far, by the `repr` of their changes.
    """

    frame: pd.DataFrame
    link: str
    coding: ModelSpec
    rotation: Array
    designs: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def from_formula(
        cls, formula: SimpleFormula, frame: pd.DataFrame, link: str
    ) -> "FittedPropensity":
        matrix, coding = formulas.evaluate(formulas.on_codes(formula, frame, ROLE), frame, ROLE)
        rotation = orthonormalizer(matrix)
        return cls(frame, link, coding, rotation, {repr({}): matrix @ rotation})

    def design(self, changes: Changes) -> Array:
        """The rotated columns of the formula after these changes, with shape (C, terms)."""
        key = repr(changes)
        if key not in self.designs:
            changed = self.frame.copy()
            for name, change in changes.items():
                column = changed[name]
                changed[name] = change(column) if callable(change) else value_of(column, change)
            matrix, _ = formulas.evaluate(self.coding, changed, "target")
            self.designs[key] = matrix @ self.rotation
        return self.designs[key]

    def fit(self, stats: CellStatistics) -> Predictor:
        return self.predictor(fit_index(self.design({}), stats.treated, stats.share, self.link))

    def predictor(self, coefficients: Array) -> Predictor:
        return lambda changes: LINKS[self.link](self.design(changes) @ coefficients)

    def influence(self, stats: CellStatistics) -> tuple[Array, Array]:
        """The fitted coefficients, and their derivative in each cell's share, (C, terms)."""
        design = self.design({})
        coefficients = fit_index(design, stats.treated, stats.share, self.link)
        derivative = index_influence(design, stats.treated, stats.share, self.link, coefficients)
        return coefficients, derivative

    def warn_if_weak(self, cells: CellData, covariates: set[str]) -> None:
        """Judge the terms that the responses exclude by their effective F in a linear model.

        Terms in the `covariates` alone are partialled out, and the rest made orthonormal. Then
        F = pi'pi / trace(V), for their coefficients pi with the robust variance V.
        """
        control_columns = []
        for term, columns in self.coding.term_indices.items():
            if set(formulas.variables(SimpleFormula([term]), ROLE)) <= covariates:
                control_columns.extend(columns)

        stats = cells.statistics(cells.counts)
        matrix, _ = formulas.evaluate(self.coding, self.frame, ROLE)
        intercept = np.zeros(len(matrix), int)
        no_dummies = sparse.csr_array((len(matrix), 0))
        residualizer = Residualizer.of(stats.share, None, [intercept])
        residualizer = residualizer.with_controls(matrix[:, control_columns], no_dummies)

        instruments = residualizer.orthonormal(matrix)[0]
        treated = residualizer.residualize(stats.treated.astype(float))
        first_stage = residualizer.inner(instruments, treated)
        residuals = treated - instruments @ first_stage
        scores = cells.masses() @ (instruments * residuals[:, None])

        effective_f = first_stage @ first_stage / max(np.vdot(scores, scores), TINY)
        checks.warn_if_weak(cells.d_name, effective_f)
