"""What sensitivity bounds and MTE bounds share about their confidence intervals.

Each method states its model as a system of estimated moments and constraints, with one target. An
interval collects the values of the target that a test of that system accepts. The tests are in
`ivlab.numerics.intervals`, which is imported only when one is needed, to keep start-up quick.
"""

from collections.abc import Sequence
from functools import cached_property
from math import inf, nan
from typing import TYPE_CHECKING, Any

from ivlab.errors import InputError, SolverError, warn
from ivlab.inputs import checks
from ivlab.methods.results import SpecificationTest, withheld_sentence, withheld_test

if TYPE_CHECKING:
    from ivlab.numerics.intervals.conditional import MomentSystem, TestResult

KINDS = ("conditional", "projection")
NO_INTERVAL = (InputError, SolverError)  # after these, a table still shows the bounds themselves
HEADINGS = {"ci_lower": "95% interval from", "ci_upper": "to"}
EXACT_FIT = SpecificationTest(statistic=0.0, df=0, p_value=1.0)

VERDICT_P_VALUE = 0.05  # below this, a summary says that the model does not fit
WARNING_P_VALUE = 0.001  # stricter, so that a correct model rarely draws a warning
SMALLEST_P_VALUE_SHOWN = 1e-4


class Inference:
    """The specification test and the confidence intervals of one model.

    Both start from the model's best fit to the moments. That does not depend on the target, so it
    is computed once, and serves every system that differs from this one in its target alone.

    Args:
        system: The moments and the target.
        n_effective: How many independent observations the moments' variance rests on, such as
            `numerics.degrees_of_freedom.informative_clusters`.

    Attributes:
        reason: None, or why that variance cannot be valid. The test and the intervals' ends are
            then NaN, with a warning.
    """

    def __init__(self, system: "MomentSystem", n_effective: float = inf) -> None:
        # With no more clusters than moments, the moments' estimated covariance is singular.
        if system.clusters is not None and system.clusters <= system.random_rows:
            raise InputError(
                f"A test needs more clusters than its {system.random_rows} estimated moments, and "
                f"there are {system.clusters}. Use fewer moments or finer clusters."
            )
        self.system = system

        self.reason = None
        if n_effective <= system.random_rows:
            units = "rows" if system.clusters is None else "clusters"
            self.reason = (
                f"the variance of {system.random_rows} moments needs more {units} than that, and "
                f"these count as {n_effective:.3g}, given the weights, controls and effects"
            )

    @cached_property
    def best(self) -> "TestResult":
        """The test at the best fit, with the target left free."""
        from ivlab.numerics.intervals.conditional import best_fit

        return best_fit(self.system)

    def test(self) -> SpecificationTest:
        """Test whether any parameters satisfy the model, up to sampling error."""
        if self.reason:
            warn(withheld_sentence("The specification test", self.reason))
            return withheld_test(self.system.random_rows, self.reason)

        best = self.best
        p_value = self.system.p_value(best.statistic, best.df)
        if p_value < VERDICT_P_VALUE and not best.converged:
            warn(
                "The specification test's search stopped at its iteration limit, so the model may "
                "fit better than its p-value says."
            )
        return SpecificationTest(best.statistic, best.df, p_value)

    def ends(
        self,
        level: float,
        kind: str,
        system: "MomentSystem | None" = None,
        signs: Sequence[int] = (-1, 1),
    ) -> list[float]:
        """The ends of the confidence interval for a target.

        Args:
            level: The confidence level.
            kind: Which of the tests in `KINDS` to invert.
            system: The same model with another target. By default, this system.
            signs: Which ends to find: -1 for the lower, and 1 for the upper.

        Returns:
            An end for each sign. It may be infinite, and is NaN if there is a `reason`.
        """
        if self.reason:
            warn(withheld_sentence("The confidence interval", self.reason))
            return [nan] * len(signs)

        from ivlab.numerics.intervals.inversion import accepted_ends

        return accepted_ends(system or self.system, self.best, level, kind, signs)


def checked_level(level: Any) -> float:
    """The user's confidence level, which must lie strictly between 0 and 1."""
    return checks.positive("level", level, below=1)


def _p_value_text(test: SpecificationTest) -> str:
    if test.p_value >= SMALLEST_P_VALUE_SHOWN:
        return f"p = {test.p_value:.2g}"
    return f"p < {SMALLEST_P_VALUE_SHOWN:g}"


def misfit_verdict(test: SpecificationTest) -> str:
    """The sentence that follows a report that the model does not fit the sample exactly."""
    if test.reason:
        return withheld_sentence("The specification test", test.reason)
    if test.p_value >= VERDICT_P_VALUE:
        return f"Sampling error can explain this ({_p_value_text(test)})."
    return (
        f"Sampling error cannot explain this at the {VERDICT_P_VALUE:.0%} level "
        f"({_p_value_text(test)}), and an interval means little if the model is wrong."
    )


def warn_if_rejected(test: SpecificationTest) -> None:
    if test.p_value < WARNING_P_VALUE:
        warn(
            f"The data reject the model ({_p_value_text(test)}). The interval only surrounds its "
            "best fit."
        )
