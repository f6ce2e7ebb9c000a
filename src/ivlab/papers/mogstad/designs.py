"""The two papers' numerical illustrations: their populations, and what each figure assumes.

The numbers are those of the authors' replication package. Neither population has covariates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ivlab.methods.mte.core.responses import bernstein
from ivlab.methods.mte.estimands import IvLikeEntry
from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.mte.population import mte_population
from ivlab.methods.mte.result import MteBounds
from ivlab.methods.mte.targets import GeneralizedLate, Target
from ivlab.numerics.linalg import Array


@dataclass(frozen=True)
class Design:
    """A population with an outcome in [0, 1].

    Attributes:
        instrument: The columns z, probability and propensity, with an entry for each value of z.
        responses: The Bernstein coefficients of the true m0 and m1, which are quadratics in u.
        target: What the paper bounds.
    """

    instrument: dict[str, list[float]]
    responses: tuple[list[float], list[float]]
    target: Target

    def response(self, d: int, u: Array) -> Array:
        """The true m_d(u)."""
        return bernstein(u, 2) @ self.responses[d]

    @cached_property
    def population(self) -> pd.DataFrame:
        return mte_population(
            pd.DataFrame(self.instrument),
            m0=lambda u, rows: self.response(0, u),
            m1=lambda u, rows: self.response(1, u),
        )


DESIGNS = {
    "MST2018": Design(
        instrument={"z": [0, 1, 2], "probability": [0.5, 0.4, 0.1], "propensity": [0.35, 0.6, 0.7]},
        responses=([0.6, 0.4, 0.3], [0.75, 0.5, 0.25]),
        target=GeneralizedLate(0.35, 0.9),
    ),
    "MT2018": Design(
        instrument={
            "z": [1, 2, 3, 4],
            "probability": [0.25] * 4,
            "propensity": [0.12, 0.29, 0.48, 0.78],
        },
        responses=([0.9, 0.35, 0.1], [0.35, 0.2, 0]),
        target="att",
    ),
}

# Only slopes are moments in these figures, never intercepts.
ESTIMANDS: dict[str, IvLikeEntry] = {
    "IV": {"formula": "d | z", "components": "d"},
    "OLS": {"formula": "d", "components": "d"},
    "2SLS": {"formula": "d | C(z)", "components": "d"},
    "IV on z = 1": {"formula": "d | I(z == 1)", "components": "d"},
    "IV on z = 2": {"formula": "d | I(z == 2)", "components": "d"},
    "Wald 2 to 4": {"wald": "z", "start": 2, "end": 4},
    "saturated": "saturated",
}


@dataclass(frozen=True)
class Illustration:
    """What one figure assumes.

    Attributes:
        source: A key of `DESIGNS`.
        ivlike: Keys of `ESTIMANDS`.
        responses: The formula of both m0 and m1. The default is nonparametric.
        shape: The shape of both, which the authors impose on Bernstein coefficients.
    """

    source: str
    ivlike: tuple[str, ...]
    responses: str = "steps(u)"
    shape: str | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `mte_bounds`, for the population or for a sample from it."""
        return {
            "y": "y",
            "d": "d",
            "propensity": "C(z)",
            "link": "linear",
            "ivlike": [ESTIMANDS[name] for name in self.ivlike],
            "target": DESIGNS[self.source].target,
            "shapes_on": "coefficients",
            "m0": self.responses,
            "m1": self.responses,
            "m0_shape": self.shape,
            "m1_shape": self.shape,
        }

    def solve(self, **changes: Any) -> MteBounds:
        """The population's bounds, after any changes to the `arguments`."""
        population = DESIGNS[self.source].population
        return mte_bounds(population, weights="probability", **(self.arguments | changes))


# Each paper's illustrations, by the number of their figure.
MST = {
    2: Illustration("MST2018", ("IV",)),
    3: Illustration("MST2018", ("IV", "OLS")),
    4: Illustration("MST2018", ("IV on z = 1", "IV on z = 2")),
    5: Illustration("MST2018", ("saturated",)),
    6: Illustration("MST2018", ("saturated",), shape="decreasing"),
    7: Illustration("MST2018", ("saturated",), "bernstein(u, 9)", "decreasing"),
}
MT = {
    4: Illustration("MT2018", ("IV", "2SLS"), "bernstein(u, 4)"),
    5: Illustration("MT2018", ("IV", "2SLS"), "bernstein(u, 9)"),
    7: Illustration("MT2018", ("IV", "2SLS")),
    8: Illustration("MT2018", ("IV", "2SLS"), "bernstein(u, 9)", "decreasing"),
    9: Illustration(
        "MT2018", ("IV", "2SLS", "OLS", "Wald 2 to 4"), "bernstein(u, 9)", "decreasing"
    ),
}


def true_late(low: float, high: float) -> float:
    """The mean MTE over [low, high] in MST's design, by Simpson's rule: exact for quadratics."""
    design = DESIGNS["MST2018"]
    u = np.array([low, (low + high) / 2, high])
    mte = design.response(1, u) - design.response(0, u)
    return float(mte @ [1, 4, 1] / 6)
