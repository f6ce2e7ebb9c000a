"""When a fit can be read as an average of LATEs, and the table of their weights."""

import numpy as np
import pandas as pd

from ivlab.inputs.sample import Sample
from ivlab.methods.two_step.core import late
from ivlab.numerics.linalg import Array


def why_no_late(sample: Sample, intercept: bool) -> str | None:
    """The reason why Section 2.3 does not apply to this model, or None if it does."""
    if len(sample.x_names) > 1 or len(np.unique(sample.x)) != 2:
        return "x is not a single binary treatment"
    if sample.residualizer.has_controls:
        return "controls or absorbed effects can give some compliers a negative weight"
    if not intercept and not sample.roles["absorb"]:
        return "the model has no intercept"
    return None


def late_table(sample: Sample, instrument: Array) -> pd.DataFrame:
    """The table of `TwoStepFit.late_weights`, from the instrument h of shape (n,)."""
    weights = sample.weights
    treated = (sample.x == sample.x.max()).astype(float)
    propensity = late.fitted_propensity(treated, instrument, weights)
    groups = late.propensity_groups(propensity)

    scores = late.group_means(propensity, groups, weights)
    shares = np.bincount(groups, weights) / weights.sum()
    table = pd.DataFrame(
        {
            "propensity_from": scores[:-1],
            "propensity_to": scores[1:],
            "weight": late.complier_weights(scores, shares),
        }
    )

    # The Wald ratios average to the estimate only if each score is its group's share of treated.
    shares_treated = late.group_means(treated, groups, weights)
    if np.allclose(scores, shares_treated, rtol=0, atol=late.PROPENSITY_TOLERANCE):
        mean_y = late.group_means(sample.y, groups, weights)
        mean_x = late.group_means(sample.x, groups, weights)
        table["late"] = np.diff(mean_y) / np.diff(mean_x)
    return table
