"""IV-like estimands E[s(D, Z) Y]: regression coefficients, Wald ratios and the saturated set.

`parse` turns each entry of `ivlike` into a specification. Its `prepare` evaluates it on the cells,
and gives a group of estimands. Their `weights` are s(d, z) in a sample, with shape (2, C, K).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula

from ivlab.errors import InputError
from ivlab.inputs.expressions import evaluate_condition
from ivlab.methods.mte import formulas
from ivlab.methods.mte.cells import CellData, distinct
from ivlab.methods.mte.core.moments import RANK_TOLERANCE, CellStatistics, iv_weights
from ivlab.numerics.linalg import Array, orthonormalizer

ROLE = "ivlike"
MAX_SATURATED = 1000
MAX_NAMES_IN_MESSAGE = 12

IvLikeEntry: TypeAlias = str | Mapping[str, Any]
IvLike: TypeAlias = IvLikeEntry | Sequence[IvLikeEntry] | None


@dataclass(frozen=True)
class CoefficientEstimands:
    """Some of the coefficients of an OLS or 2SLS regression.

    Attributes:
        names: One for each of the K chosen coefficients.
        regressors: Shape (2, C, regressors), rotated to be orthonormal over the cells.
        instruments: Shape (2, C, instruments), likewise. For OLS they are the regressors.
        to_chosen: Shape (regressors, K). From the rotated coefficients to the chosen, scaled ones.
    """

    names: list[str]
    regressors: Array
    instruments: Array
    to_chosen: Array

    def weights(self, stats: CellStatistics) -> Array:
        return iv_weights(stats, self.regressors, self.instruments) @ self.to_chosen


@dataclass(frozen=True)
class IndicatorEstimands:
    """Estimands whose s are indicators, with shape (2, C, K), and so the same in every sample."""

    names: list[str]
    indicators: Array

    def weights(self, stats: CellStatistics) -> Array:
        return self.indicators


@dataclass(frozen=True)
class SaturatedSpec:
    """An indicator for each treatment and value of the `variables`."""

    variables: list[str]

    def prepare(self, cells: CellData, raw: bool) -> IndicatorEstimands:
        frame = cells.frame
        examples, group = distinct([frame[name] for name in self.variables], len(frame))
        n_moments = 2 * len(examples)
        if n_moments > MAX_SATURATED:
            raise InputError(
                f"{ROLE}: 'saturated' would be {n_moments:,} moments and the limit is "
                f"{MAX_SATURATED:,}. It needs discrete instruments and covariates."
            )

        group_values = frame[self.variables].iloc[examples].to_dict("records")
        names = []
        for d in (0, 1):
            for values in group_values:
                parts = [f"{name}={value}".removesuffix(".0") for name, value in values.items()]
                names.append(", ".join([f"{cells.d_name}={d}", *parts]))

        in_group = np.eye(len(examples))[group]
        zeros = np.zeros_like(in_group)
        indicators = np.array([np.hstack([in_group, zeros]), np.hstack([zeros, in_group])])
        return IndicatorEstimands(names, indicators)


class _Design(NamedTuple):
    """A formula's columns, (2, C, columns), their orthonormalizer over the cells, and coding."""

    columns: Array
    rotation: Array
    coding: ModelSpec


@dataclass(frozen=True)
class RegressionSpec:
    """A regression of y, as the user wrote it.

    Attributes:
        label: Its name in tables and messages.
        sides: The regressors, and then any instruments.
        components: The terms or columns whose coefficients are moments. None means all.
        subset: A condition on the rows that enter.
    """

    label: str
    sides: list[SimpleFormula]
    components: Sequence[str] | None = None
    subset: str | None = None

    @property
    def variables(self) -> list[str]:
        names = []
        for side in self.sides:
            names += formulas.variables(side, ROLE)
        if self.subset:
            names += formulas.columns_in(self.subset, ROLE)
        return names

    def prepare(self, cells: CellData, raw: bool) -> CoefficientEstimands:
        """Unless `raw`, a coefficient is per range of its regressor, which frees it of units."""
        stats = cells.statistics(cells.counts)
        n_cells = len(cells.frame)

        # s(d, z) is needed under both treatments, so every cell is listed with each.
        potential = pd.concat([cells.frame, cells.frame], ignore_index=True)
        potential[cells.d_name] = np.repeat([0.0, 1.0], n_cells)
        in_subset = np.ones(2 * n_cells)
        if self.subset:
            in_subset = evaluate_condition(potential, self.subset, ROLE).to_numpy()
        is_used = stats.observed(in_subset.reshape(2, n_cells)) > 0
        if not is_used.any():
            raise InputError(f"{ROLE}: no row satisfies {self.subset!r}.")

        designs = []
        for side in self.sides:
            formula = formulas.on_codes(side, potential, ROLE)
            matrix, coding = formulas.evaluate(formula, potential, ROLE)
            columns = (matrix * in_subset[:, None]).reshape(2, n_cells, -1)
            designs.append(_Design(columns, orthonormalizer(stats.observed(columns)), coding))
        x = designs[0]
        z = designs[-1]
        regressors = x.columns @ x.rotation
        instruments = z.columns @ z.rotation

        cross = stats.cross_moment(stats.observed(instruments), stats.observed(regressors))
        if np.linalg.matrix_rank(cross, rtol=RANK_TOLERANCE) < cross.shape[1]:
            raise InputError(
                f"{ROLE}: in {self.label!r} the instruments do not identify every coefficient. "
                "List the exogenous regressors after the | too."
            )

        chosen = self._chosen_columns(x.coding, estimable=np.flatnonzero(x.rotation.any(axis=1)))
        names = [formulas.as_written(f"{x.coding.column_names[k]} in {self.label}") for k in chosen]
        ranges = np.ptp(stats.observed(x.columns)[is_used], axis=0)
        scale = np.where(raw | (ranges == 0), 1, ranges)
        to_chosen = (x.rotation.T * scale)[:, chosen]
        return CoefficientEstimands(names, regressors, instruments, to_chosen)

    def _chosen_columns(self, coding: ModelSpec, estimable: Array) -> Array:
        """The positions of the `components`, among the regressors that are not redundant."""
        if self.components is None:
            return estimable

        by_name = {str(term): columns for term, columns in coding.term_indices.items()}
        by_name |= {name: [k] for k, name in enumerate(coding.column_names)}
        by_name = {formulas.as_written(name): columns for name, columns in by_name.items()}

        chosen = []
        for name in self.components:
            columns = by_name.get(name, [])
            if not np.isin(columns, estimable).any():
                names = ", ".join(coding.column_names[k] for k in estimable[:MAX_NAMES_IN_MESSAGE])
                raise InputError(f"{ROLE}: {self.label!r} estimates {names}, but not {name!r}.")
            chosen.extend(columns)
        return np.intersect1d(chosen, estimable)


def _regression(
    formula: str, components: str | Sequence[str] | None = None, subset: str | None = None
) -> RegressionSpec:
    sides = formulas.parse_sides(formula, ROLE)
    if isinstance(components, str):
        components = [components]
    label = f"{formula} where {subset}" if subset else formula
    return RegressionSpec(label, sides, components, subset)


def _wald_ratio(d: str, instrument: str, start: object, end: object) -> RegressionSpec:
    """The IV slope on an indicator of `end`, among the rows at `start` or `end`."""
    values = np.array([start, end]).tolist()  # plain Python values, whose repr is a literal
    formula = formulas.wald_formula(d, instrument, start, end)
    return _regression(formula, components=[d], subset=f"`{instrument}` in {values!r}")


def _parse_entry(entry: object, d: str, exogenous: list[str]) -> RegressionSpec | SaturatedSpec:
    if isinstance(entry, str):
        return SaturatedSpec(exogenous) if entry == "saturated" else _regression(entry)

    if isinstance(entry, Mapping):
        keys = set(entry)
        if keys == {"wald", "start", "end"}:
            return _wald_ratio(d, entry["wald"], entry["start"], entry["end"])
        if "formula" in keys and keys <= {"formula", "components", "subset"}:
            return _regression(**entry)

    raise InputError(
        f"{ROLE}: {entry!r} is not a formula, 'saturated', a mapping with 'formula' and "
        "optionally 'components' and 'subset', or a mapping with 'wald', 'start' and 'end'."
    )


def parse(ivlike: IvLike, d: str, exogenous: list[str]) -> list[RegressionSpec | SaturatedSpec]:
    """Read the argument `ivlike`, whose forms `mte_bounds` lists.

    "saturated" is in the `exogenous` columns: those of the propensity and of the responses.
    """
    if not ivlike:
        raise InputError(f"{ROLE}: give at least one estimand, such as 'd | z' or 'saturated'.")
    entries = ivlike if isinstance(ivlike, list | tuple) else [ivlike]
    return [_parse_entry(entry, d, exogenous) for entry in entries]
