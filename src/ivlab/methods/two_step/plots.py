"""The plots of the estimated instrument and curve, each against one column of the model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.methods.results import axes, escape_mathtext
from ivlab.methods.two_step.core.late import group_means
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_BINS = 10  # of x, in the check that E[h | x] = x


def plot_instrument(
    ax: "Axes | None", sample: Sample, instrument: pd.DataFrame, against: str | None
) -> "Axes":
    """Each row's h against an instrument, or against a regressor with the check E[h | x] = x."""
    if against is None:
        # One of several instruments, or one dummy of a category, would show little of h.
        against = sample.z_names[0] if len(sample.z_names) == 1 else sample.x_names[0]
    checks.choice("against", against, (*sample.x_names, *sample.z_names))
    ax = axes(ax, against, "Estimated instrument h")

    if against in sample.x_names:
        x = sample.regressors[:, sample.x_names.index(against)]
        h = instrument[against].to_numpy()
        _draw_rows(ax, x, h, escape_mathtext(f"h for {against}"))
        _draw_means_by_bin(ax, x, h, sample.weights)
    else:
        z = sample.instruments[:, sample.z_names.index(against)]
        for name in sample.x_names:
            _draw_rows(ax, z, instrument[name].to_numpy(), escape_mathtext(f"h for {name}"))

    ax.legend()
    return ax


def plot_curve(
    ax: "Axes | None", sample: Sample, curve: pd.Series, slopes: pd.Series, against: str | None
) -> "Axes":
    """Each row's g against a regressor, with the two-step slope drawn through the means."""
    against = sample.x_names[0] if against is None else against
    checks.choice("against", against, sample.x_names)
    ax = axes(ax, against, sample.y_name)

    x = sample.regressors[:, sample.x_names.index(against)]
    _draw_rows(ax, x, curve.to_numpy(), "Estimated curve g")

    ends = np.array([x.min(), x.max()])
    mean_x = np.average(x, weights=sample.weights)
    mean_curve = np.average(curve, weights=sample.weights)
    line = mean_curve + slopes[against] * (ends - mean_x)
    ax.plot(ends, line, "--", color="black", label="Two-step slope, through the means")
    ax.legend()
    return ax


def _draw_rows(ax: "Axes", horizontal: Array, vertical: Array, label: str) -> None:
    """Points, not a line: with further columns in the model, they need not lie on one curve."""
    ax.plot(horizontal, vertical, ".", markersize=4, label=label, rasterized=True)


def _draw_means_by_bin(ax: "Axes", x: Array, h: Array, weights: Array) -> None:
    """The mean of h in bins of x, and the diagonal on which those means should lie."""
    edges = np.unique(x)
    if len(edges) > N_BINS:
        edges = np.quantile(x, np.arange(1, N_BINS) / N_BINS)
    _, bins = np.unique(np.searchsorted(edges, x), return_inverse=True)

    mean_x = group_means(x, bins, weights)
    mean_h = group_means(h, bins, weights)
    ends = [x.min(), x.max()]
    ax.plot(ends, ends, "--", color="black", label="Target: E[h | x] = x")
    ax.plot(mean_x, mean_h, "o", label="Mean of h in bins of x")
