"""The propensity score, at the observed instruments and at others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from scipy import sparse

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.column_types import value_of
from ivlab.methods.mte import formulas
from ivlab.methods.mte.cells import Cells
from ivlab.methods.mte.core.moments import Tally
from ivlab.methods.mte.core.propensity import LINKS, fit_index, index_influence
from ivlab.numerics.linalg import Array, orthonormalizer
from ivlab.numerics.residualizer import Residualizer

# Takes new values for some columns, or functions of the old ones; gives each cell's propensity.
Scores = Callable[[Mapping[str, Any]], Array]


@dataclass(frozen=True)
class GivenPropensity:
    values: Array

    @classmethod
    def from_column(cls, column: pd.Series) -> "GivenPropensity":
        if column.dtype.kind != "f" or not column.between(0, 1).all():
            raise InputError(f"propensity: column {column.name!r} must lie between 0 and 1.")
        return cls(column.to_numpy())

    def fit(self, tally: Tally) -> Scores:
        def scores(changes: Mapping[str, Any]) -> Array:
            if changes:
                raise InputError(
                    "target: a given propensity is unknown at other values of the instruments. "
                    "Use GeneralizedLate, or a propensity formula such as 'C(z)'."
                )
            return self.values

        return scores


@dataclass(frozen=True)
class FittedPropensity:
    frame: pd.DataFrame
    link: str
    coding: ModelSpec
    rotation: Array
    designs: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def from_formula(
        cls, formula: SimpleFormula, frame: pd.DataFrame, link: str
    ) -> "FittedPropensity":
        matrix, coding = formulas.evaluate(
            formulas.on_codes(formula, frame, "propensity"), frame, "propensity"
        )
        rotation = orthonormalizer(matrix)
        return cls(frame, link, coding, rotation, {repr({}): matrix @ rotation})

    def design(self, changes: Mapping[str, Any]) -> Array:
        if repr(changes) not in self.designs:
            changed = self.frame.copy()
            for name, new in changes.items():
                changed[name] = (
                    new(changed[name]) if callable(new) else value_of(changed[name], new)
                )
            matrix, _ = formulas.evaluate(self.coding, changed, "target")
            self.designs[repr(changes)] = matrix @ self.rotation
        return self.designs[repr(changes)]

    def fit(self, tally: Tally) -> Scores:
        return self.scores(fit_index(self.design({}), tally.treated, tally.share, self.link))

    def scores(self, coefficients: Array) -> Scores:
        return lambda changes: LINKS[self.link](self.design(changes) @ coefficients)

    def influence(self, tally: Tally) -> tuple[Array, Array]:
        """The fitted coefficients, and their derivative in each cell's share."""
        problem = self.design({}), tally.treated, tally.share, self.link
        coefficients = fit_index(*problem)
        return coefficients, index_influence(*problem, coefficients)

    def warn_if_weak(self, cells: Cells, covariates: set[str]) -> None:
        """By the effective F, in a linear model, of the terms that the responses exclude."""
        shared = [
            column
            for term, columns in self.coding.term_indices.items()
            if not set(formulas.variables(SimpleFormula([term]), "propensity")) - covariates
            for column in columns
        ]
        tally, matrix = (
            cells.tally(cells.counts),
            formulas.evaluate(self.coding, self.frame, "propensity")[0],
        )
        residualizer = Residualizer.of(tally.share, None, [np.zeros(len(matrix), int)])
        residualizer = residualizer.with_controls(
            matrix[:, shared], sparse.csr_array((len(matrix), 0))
        )
        instruments, treated = (
            residualizer.orthonormal(matrix)[0],
            residualizer.residualize(1.0 * tally.treated),
        )
        slopes = residualizer.inner(instruments, treated)
        scores = cells.masses() @ (instruments * (treated - instruments @ slopes)[:, None])
        checks.warn_if_weak(cells.d_name, slopes @ slopes / max(np.vdot(scores, scores), 1e-300))
