"""The names of the built-in measures. They are apart so that planning a run imports no NumPy."""

import re

TEST_SIZE = 0.05

# Those that a summary has by default, where they apply. By default `mse` is only for a curve.
MEASURES = (
    "bias",
    "sd",
    "rmse",
    "median_abs_error",
    "se_ratio",
    "bias2",
    "variance",
    "mse",
    "coverage",
    "width",
    "rejection",
)
ON_REQUEST = ("median_bias", "mean_se")

# The ending of a measure's paired difference from the reference, as in `rmse_difference`.
DIFFERENCE = "_difference"


def rejection_name(size: float) -> str:
    """`rejection` for the usual size, and for another a name such as `rejection_0.01`."""
    return "rejection" if size == TEST_SIZE else f"rejection_{float(size)!r}"


def size_of(name: str) -> float | None:
    """The size of a rejection rate, from its name. None for any other measure."""
    if name == "rejection":
        return TEST_SIZE
    match = re.fullmatch(r"rejection_(0\.\d+|\d(\.\d+)?e-\d+)", name)
    return float(match[1]) if match else None


def is_built_in(name: str) -> bool:
    return name in MEASURES or name in ON_REQUEST or size_of(name) is not None


def is_share(name: str) -> bool:
    """Whether a measure is a proportion of the replications."""
    return name == "coverage" or size_of(name) is not None
