"""What both kinds of bounds check, compute and say about their confidence intervals."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ivlab.errors import InputError, SolverError, warn
from ivlab.inputs import checks
from ivlab.methods.results import SpecificationTest

if TYPE_CHECKING:
    from ivlab.numerics.intervals.conditional import System, Test

KINDS = ("conditional", "projection")
NO_INTERVAL = (InputError, SolverError)
HEADINGS = {"ci_lower": "95% interval from", "ci_upper": "to"}
SURELY_WRONG = 0.001
EXACT_FIT = SpecificationTest(0.0, 0, 1.0)


class Inference:
    """Systems that differ in their target alone share this best fit."""

    def __init__(self, system: "System") -> None:
        if system.clusters is not None and system.clusters <= system.random_rows:
            raise InputError(
                f"A test needs more clusters than its {system.random_rows} estimated moments, and "
                f"there are {system.clusters}. Use fewer moments or finer clusters."
            )
        self.system = system

    @cached_property
    def best(self) -> "Test":
        from ivlab.numerics.intervals.conditional import best_fit

        return best_fit(self.system)

    def test(self) -> SpecificationTest:
        statistic, df = self.best.statistic, self.best.df
        return SpecificationTest(statistic, df, self.system.p_value(statistic, df))

    def ends(
        self,
        level: float,
        kind: str,
        system: "System | None" = None,
        signs: Sequence[int] = (-1, 1),
    ) -> list[float]:
        from ivlab.numerics.intervals.inversion import accepted_ends

        return accepted_ends(system or self.system, self.best, level, kind, signs)


def checked_level(level: Any) -> float:
    return checks.positive("level", level, below=1)


def _p(test: SpecificationTest) -> str:
    return f"p = {test.p_value:.2g}" if test.p_value >= 1e-4 else "p < 0.0001"


def misfit_verdict(test: SpecificationTest) -> str:
    if test.p_value >= 0.05:
        return f"Sampling error can explain this ({_p(test)})."
    return (
        f"Sampling error cannot explain this at the 5% level ({_p(test)}), and an interval means "
        "little if the model is wrong."
    )


def warn_if_rejected(test: SpecificationTest) -> None:
    if test.p_value < SURELY_WRONG:
        warn(f"The data reject the model ({_p(test)}). The interval only surrounds its best fit.")
