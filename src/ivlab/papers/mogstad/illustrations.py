"""The population bounds, and the curves behind Figures 1-8."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.mte.targets import GeneralizedLate
from ivlab.papers.mogstad.designs import DESIGNS, MST, MT, true_late


def run(job: Job) -> None:
    bounds, responses, weights = [], [], []
    for figure, spec in [*MST.items(), *MT.items()]:
        result = spec.solve()
        bounds.append(
            {
                "source": spec.source,
                "figure": figure,
                **result.to_frame().iloc[0],
                "ivlike": "; ".join(spec.ivlike),
                "responses": spec.responses,
                "shape": spec.shape or "none",
            }
        )
        if spec.source == "MST2018":
            curves = result.responses()
            truth = {f"m{d}_true": DESIGNS["MST2018"].response(d, curves.u.values) for d in (0, 1)}
            responses.append(curves.assign(figure=figure, **truth))
            frame = result.weights()
            if spec.ivlike != ("saturated",):
                frame["estimand"] = np.repeat([frame.estimand[0], *spec.ivlike], len(curves))
            weights.append(frame.assign(figure=figure))
    job.write("bounds", pd.DataFrame(bounds))
    job.write("responses", pd.concat(responses))
    job.write("weights", pd.concat(weights))

    on_values = MST[7].solve(shapes_on="values", u_grid=np.linspace(0, 1, 1001))
    job.write("on_values", on_values.to_frame())

    model, path = MST[7].solve()._spec, []
    for high in np.arange(71, 201) / 200:
        fit = replace(model, target=GeneralizedLate(0.35, high)).fit(model.cells.counts)
        path.append((high, *fit.bounds, true_late(0.35, high)))
    job.write("extrapolation", pd.DataFrame(path, columns=["u_upper", "lower", "upper", "truth"]))
