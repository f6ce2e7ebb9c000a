"""IV-like estimands E[s(D, Z) Y]: regression coefficients, Wald ratios and the saturated set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula

from ivlab.errors import InputError
from ivlab.inputs.expressions import holds
from ivlab.methods.mte import formulas
from ivlab.methods.mte.cells import Cells, distinct
from ivlab.methods.mte.core.moments import Tally, iv_weights
from ivlab.numerics.linalg import Array, orthonormalizer

ROLE = "ivlike"
MAX_SATURATED = 1000


@dataclass(frozen=True)
class Coefficients:
    """Orthonormal designs with axes (d, cell, column), and the way back to the chosen ones."""

    names: list[str]
    regressors: Array
    instruments: Array
    to_chosen: Array

    def weights(self, tally: Tally) -> Array:
        return iv_weights(tally, self.regressors, self.instruments) @ self.to_chosen


@dataclass(frozen=True)
class Indicators:
    names: list[str]
    indicators: Array

    def weights(self, tally: Tally) -> Array:
        return self.indicators


@dataclass(frozen=True)
class Saturated:
    """An indicator for each treatment and value of the `variables`."""

    variables: list[str]

    def prepare(self, cells: Cells, raw: bool) -> Indicators:
        examples, group = distinct((cells.frame[name] for name in self.variables), len(cells.frame))
        if 2 * len(examples) > MAX_SATURATED:
            raise InputError(
                f"{ROLE}: 'saturated' would be {2 * len(examples):,} moments and the limit is "
                f"{MAX_SATURATED:,}. It needs discrete instruments and covariates."
            )
        member = np.eye(len(examples))[group]
        values = cells.frame[self.variables].iloc[examples].to_dict("records")
        where = [
            "".join(f", {name}={value}".removesuffix(".0") for name, value in row.items())
            for row in values
        ]
        names = [f"{cells.d_name}={d}{place}" for d in (0, 1) for place in where]
        return Indicators(names, np.array([np.kron(arm, member) for arm in np.eye(2)]))


@dataclass(frozen=True)
class Regression:
    """`sides` are the regressors and then any instruments."""

    label: str
    sides: list[SimpleFormula]
    components: Sequence[str] | None = None
    subset: str | None = None

    @property
    def variables(self) -> list[str]:
        names = [name for side in self.sides for name in formulas.variables(side, ROLE)]
        return names + (formulas.names_in(self.subset, ROLE) if self.subset else [])

    def prepare(self, cells: Cells, raw: bool) -> Coefficients:
        """Unless `raw`, a coefficient is per range of its regressor, which frees it of units."""
        tally, count = cells.tally(cells.counts), len(cells.frame)
        both = pd.concat([cells.frame] * 2, ignore_index=True)
        both[cells.d_name] = np.repeat([0.0, 1.0], count)
        inside = holds(both, self.subset, ROLE).to_numpy() if self.subset else np.ones(2 * count)
        used = tally.observed(inside.reshape(2, count)) > 0
        if not used.any():
            raise InputError(f"{ROLE}: no row satisfies {self.subset!r}.")
        designs, rotations, codings = [], [], []
        for side in self.sides:
            matrix, coding = formulas.evaluate(formulas.on_codes(side, both, ROLE), both, ROLE)
            designs.append((matrix * inside[:, None]).reshape(2, count, -1))
            rotations.append(orthonormalizer(tally.observed(designs[-1])))
            codings.append(coding)
        regressors, instruments = designs[0] @ rotations[0], designs[-1] @ rotations[-1]
        cross = (tally.observed(instruments).T * tally.share) @ tally.observed(regressors)
        if np.linalg.matrix_rank(cross, rtol=1e-9) < cross.shape[1]:
            raise InputError(
                f"{ROLE}: in {self.label!r} the instruments do not identify every coefficient. "
                "List the exogenous regressors after the | too."
            )
        chosen = self._chosen(codings[0], np.flatnonzero(rotations[0].any(axis=1)))
        spread = np.ptp(tally.observed(designs[0])[used], axis=0)
        scale = np.where(raw | (spread == 0), 1, spread)
        names = [f"{codings[0].column_names[k]} in {self.label}" for k in chosen]
        names = list(map(formulas.as_written, names))
        return Coefficients(names, regressors, instruments, (rotations[0].T * scale)[:, chosen])

    def _chosen(self, coding: Any, estimable: Array) -> Array:
        if self.components is None:
            return estimable
        known = {str(term): columns for term, columns in coding.term_indices.items()}
        known |= {name: [k] for k, name in enumerate(coding.column_names)}
        known = {formulas.as_written(name): columns for name, columns in known.items()}
        for name in self.components:
            if not np.isin(known.get(name, []), estimable).any():
                names = ", ".join(coding.column_names[k] for k in estimable[:12])
                raise InputError(f"{ROLE}: {self.label!r} estimates {names}, but not {name!r}.")
        return np.intersect1d([k for name in self.components for k in known[name]], estimable)


def _regression(formula: Any, components: Any = None, subset: Any = None) -> Regression:
    sides = formulas.parse_sides(formula, ROLE)
    chosen = [components] if isinstance(components, str) else components
    return Regression(formula + f" where {subset}" * bool(subset), sides, chosen, subset)


def parse(ivlike: Any, d: str, model_variables: list[str]) -> list[Regression | Saturated]:
    """Each entry is a formula, "saturated", or a mapping; `mte_bounds` lists the forms."""

    def one(entry: Any) -> Regression | Saturated:
        if isinstance(entry, str):
            return Saturated(model_variables) if entry == "saturated" else _regression(entry)
        keys = set(entry) if isinstance(entry, Mapping) else set()
        if keys == {"wald", "start", "end"}:
            z, values = f"`{entry['wald']}`", np.array([entry["start"], entry["end"]]).tolist()
            formula = f"`{d}` | I({z} == {values[1]!r})"
            return _regression(formula, [d], f"{z} in {values!r}")
        if "formula" in keys and keys <= {"formula", "components", "subset"}:
            return _regression(**entry)
        raise InputError(
            f"{ROLE}: {entry!r} is not a formula, 'saturated', a mapping with 'formula' and "
            "optionally 'components' and 'subset', or a mapping with 'wald', 'start' and 'end'."
        )

    if not ivlike:
        raise InputError(f"{ROLE}: give at least one estimand, such as 'd | z' or 'saturated'.")
    return [one(entry) for entry in (ivlike if isinstance(ivlike, list | tuple) else [ivlike])]
