"""The outcome of a test of the model, which is withheld where the test would not be valid."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SpecificationTest:
    """A test of whether sampling error can explain how badly the model fits.

    Attributes:
        statistic: The measure of misfit.
        df: Its degrees of freedom. With none, there is nothing to test.
        p_value: A small value says that sampling error cannot explain the misfit.
        reason: None, or why the test would not be valid on these data. The statistic and the
            p-value are then withheld, as NaN.
    """

    statistic: float
    df: int
    p_value: float
    reason: str | None = None


def withheld_test(df: int, reason: str) -> SpecificationTest:
    """A test that would not be valid. The reason is a clause, as for `withheld_sentence`."""
    return SpecificationTest(np.nan, df, np.nan, reason)


def withheld_sentence(what: str, reason: str) -> str:
    """What a warning and a summary say in place of a statistic that would not be valid.

    Args:
        what: The statistic, as it starts a sentence: "Hansen's J".
        reason: A clause with no full stop: "its 12 moments need more than 10 clusters".
    """
    return f"{what} is withheld, because {reason}."


def chi_squared_test(statistic: float, df: int) -> SpecificationTest:
    """The test with p-value P(chi-squared(df) > statistic), or 1 if df is 0."""
    if not df or statistic <= 0:
        return SpecificationTest(statistic, df, 1.0)

    from scipy.special import chdtrc  # importing it takes longer than a small fit

    return SpecificationTest(statistic, df, float(chdtrc(df, statistic)))
