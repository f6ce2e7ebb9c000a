"""The population bounds, and the curves behind Figures 1-8."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.mte.result import MteBounds
from ivlab.methods.mte.targets import GeneralizedLate
from ivlab.papers.mogstad.designs import DESIGNS, MST, MT, Illustration, true_late

FINE_GRID = np.linspace(0, 1, 1001)

# Figure 8 bounds LATE(0.35, b) for b = 0.355, 0.36, ..., 1.
LOWER_END = 0.35
UPPER_ENDS = np.arange(71, 201) / 200


def run(job: Job) -> None:
    bounds = []
    responses = []
    weights = []
    for figure, illustration in [*MST.items(), *MT.items()]:
        result = illustration.solve()
        bounds.append(
            {
                "source": illustration.source,
                "figure": figure,
                **result.to_frame().iloc[0],
                "ivlike": "; ".join(illustration.ivlike),
                "responses": illustration.responses,
                "shape": illustration.shape or "none",
            }
        )
        if illustration.source == "MST2018":
            responses.append(_responses(result, figure))
            weights.append(_weights(result, illustration).assign(figure=figure))

    job.write_table("bounds", pd.DataFrame(bounds))
    job.write_table("responses", pd.concat(responses))
    job.write_table("weights", pd.concat(weights))
    job.write_table("on_values", MST[7].solve(shapes_on="values", u_grid=FINE_GRID).to_frame())
    job.write_table("extrapolation", _extrapolation())


def _responses(result: MteBounds, figure: int) -> pd.DataFrame:
    """The responses that attain the bounds, beside the true ones."""
    table = result.responses().assign(figure=figure)
    for d in (0, 1):
        table[f"m{d}_true"] = DESIGNS["MST2018"].response(d, table.u.to_numpy())
    return table


def _weights(result: MteBounds, illustration: Illustration) -> pd.DataFrame:
    """The weights of the target and the estimands, with short names such as "IV" for slopes."""
    table = result.weights()
    if illustration.ivlike != ("saturated",):
        target_name = table.estimand[0]
        table["estimand"] = np.repeat([target_name, *illustration.ivlike], table.u.nunique())
    return table


def _extrapolation() -> pd.DataFrame:
    """Figure 8: the bounds of Figure 7's model, and the truth, as the target's interval grows."""
    model = MST[7].solve()._spec
    rows = []
    for upper_end in UPPER_ENDS:
        target = GeneralizedLate(LOWER_END, upper_end)
        lower, upper = replace(model, target=target).fit(model.cells.counts).bounds
        rows.append((upper_end, lower, upper, true_late(LOWER_END, upper_end)))
    return pd.DataFrame(rows, columns=["u_upper", "lower", "upper", "truth"])
