"""The effect of a third child on mothers' work, in Angrist and Evans's census extract.

The instrument is whether the first two children are of one sex, and the covariate is the mother's
year of birth. The dictionaries below hold arguments of `mte_bounds`.
"""

from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.mte.targets import Late, Target

COMMON: dict[str, Any] = {"y": "worked", "d": "morekids", "ivlike": "morekids * samesex"}
PROPENSITY = "samesex + yob"
LINEAR: dict[str, Any] = {"m0": "u + yob", "m1": "u + yob"}
MODELS: dict[str, dict[str, Any]] = {
    "Linear in u": LINEAR,
    "Monotone splines": {
        "m0": "bs(u, [0.2, 0.4, 0.6, 0.8], 1) + yob",
        "m1": "bs(u, [0.1, 0.3, 0.5, 0.7], 2) * yob",
        "m0_shape": "increasing",
        "m1_shape": "increasing",
        "mte_shape": "decreasing",
    },
    "Nonparametric": {"m0": "steps(u):C(yob)", "m1": "steps(u):C(yob)"},
}
NO_COVARIATE = {"propensity": "samesex", "m0": "steps(u)", "m1": "steps(u)"}

LATE = Late({"samesex": 0}, {"samesex": 1})
TARGETS: list[Target] = ["att", "ate", LATE]


def propensity(job: Job) -> None:
    """The logit propensity for each instrument and year of birth, beside the share treated."""
    data = job.read("data")
    result = mte_bounds(data, propensity=PROPENSITY, **COMMON, **LINEAR)
    cells = result._spec.cells.frame.assign(propensity=result._fit.propensity)

    keys = ["samesex", "yob"]
    fitted = cells.groupby(keys).propensity.first()
    observed = data.groupby(keys).morekids.agg(mothers="size", share_treated="mean")
    job.write_table("propensity", observed.join(fitted).reset_index())


def bounds(job: Job) -> None:
    """Each model's bounds given the stored propensity, and bootstrap intervals for the linear."""
    data = job.read("data").merge(job.read("propensity"))

    rows = []
    for name, model in MODELS.items():
        for target in ("att", "ate"):
            result = mte_bounds(
                data, target=target, propensity="propensity", link="given", **COMMON, **model
            )
            rows.append(result.to_frame(level=None).assign(responses=name))
    job.write_table("bounds", pd.concat(rows)[["responses", "target", "lower", "upper"]])

    # The bootstrap fits the propensity again in every draw.
    arguments: dict[str, Any] = {"propensity": PROPENSITY, **COMMON, **LINEAR, **job.settings}
    intervals = [mte_bounds(data, target=target, **arguments).to_frame() for target in TARGETS]
    job.write_table("intervals", pd.concat(intervals))


def conditional(job: Job) -> None:
    """Our addition: intervals that invert a test, and allow for the fitted propensity."""
    data = job.read("data")
    cases: list[tuple[str, dict[str, Any], Target]] = [
        *((name, model, "att") for name, model in MODELS.items()),
        ("Linear in u", LINEAR, "ate"),
        ("Linear in u", LINEAR, LATE),
        ("No covariate", NO_COVARIATE, LATE),
    ]

    rows = []
    for name, model, target in cases:
        arguments: dict[str, Any] = {"propensity": PROPENSITY, **COMMON, **model}
        row = mte_bounds(data, target=target, **arguments).to_frame()
        row.insert(0, "responses", name)
        rows.append(row)
    job.write_table("conditional", pd.concat(rows, ignore_index=True))
