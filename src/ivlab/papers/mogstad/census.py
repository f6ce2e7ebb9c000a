"""The effect of a third child on mothers' work, in Angrist and Evans's census extract."""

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
TARGETS: list[Target] = ["att", "ate", Late({"samesex": 0}, {"samesex": 1})]


def propensity(job: Job) -> None:
    data = job.read("data")
    fit = mte_bounds(data, propensity=PROPENSITY, **COMMON, **LINEAR)
    scores = fit._spec.cells.frame.assign(propensity=fit._fit.propensity)
    cells = data.groupby(["samesex", "yob"]).morekids.agg(mothers="size", share_treated="mean")
    scores = scores.groupby(["samesex", "yob"]).propensity.first()
    job.write("propensity", cells.join(scores).reset_index())


def bounds(job: Job) -> None:
    data = job.read("data").merge(job.read("propensity"))
    given: dict[str, Any] = {"propensity": "propensity", "link": "given", **COMMON}
    rows = [
        mte_bounds(data, target=target, **given, **model)
        .to_frame(level=None)
        .assign(responses=name)
        for name, model in MODELS.items()
        for target in ("att", "ate")
    ]
    job.write("bounds", pd.concat(rows)[["responses", "target", "lower", "upper"]])
    # The bootstrap fits the propensity again in every draw.
    fitted: dict[str, Any] = {"propensity": PROPENSITY, **COMMON, **LINEAR, **job.settings}
    intervals = [mte_bounds(data, target=target, **fitted).to_frame() for target in TARGETS]
    job.write("intervals", pd.concat(intervals))


def conditional(job: Job) -> None:
    """Our addition: intervals that invert a test, and allow for the fitted propensity."""
    data, rows = job.read("data"), []
    cases = [(name, model, TARGETS[0]) for name, model in MODELS.items()]
    cases += [("Linear in u", LINEAR, target) for target in TARGETS[1:]]
    cases.append(("No covariate", NO_COVARIATE, TARGETS[2]))
    for name, model, target in cases:
        arguments: dict[str, Any] = {"propensity": PROPENSITY, **COMMON, **model}
        fit = mte_bounds(data, target=target, **arguments)
        rows.append(fit.to_frame().assign(responses=name))
    job.write("conditional", pd.concat(rows).set_index("responses").reset_index())
