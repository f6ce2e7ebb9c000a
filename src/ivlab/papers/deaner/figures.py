"""Figures 3.1 and A.1, the breakdown frontier, and our intervals."""

from itertools import cycle
from string import ascii_lowercase

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivlab.artifacts.job import Job
from ivlab.papers.deaner.measures import b_by_tau, estimate_name
from ivlab.report.style import BLUE, GREEN, GREY, INK, RED, panels, save_figure

SCALE_TITLES = {
    "unit": "Log expenditure mapped to [0, 1]",
    "raw": "Log expenditure in its own units",
}
SHARES_SHOWN = (0, 0.45)  # the envelopes go far higher at the ends, where data are few
TEXT_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
CURVATURE_TICKS = (0.5, 1, 2, 5, 10, 20)


def _draw_series_estimate(ax: Axes, horowitz: pd.DataFrame) -> None:
    """With simulated data, the true curve is drawn too."""
    label = estimate_name(horowitz)
    ax.plot(horowitz.x, horowitz.estimate, "-", color=INK, lw=0.9, label=label)
    if "truth" in horowitz:
        ax.plot(horowitz.x, horowitz.truth, "--", color=RED, label="True curve")


def _draw_band(ax: Axes, x: pd.Series, lower: pd.Series, upper: pd.Series, label: str) -> None:
    ax.fill_between(x, lower, upper, color=BLUE, alpha=0.12, lw=0)
    ax.plot(x, lower, ":", color=BLUE, label=label)
    ax.plot(x, upper, ":", color=BLUE)


def _label_engel_axes(figure: Figure) -> None:
    figure.supxlabel("Log total expenditure")
    figure.supylabel("Food share")


def _mark_decline(ax: Axes, panel: pd.DataFrame) -> None:
    """Mark the two points that the paper compares, and print the gap between them."""
    envelope = panel.set_index("x")
    lower_at_5 = envelope.lower[5.0]
    upper_at_6 = envelope.upper[6.0]

    ax.plot([5, 6], [lower_at_5, lower_at_5], "-", color=RED, lw=0.7)
    ax.plot(5, lower_at_5, "^", color=RED, ms=5, label="Lower envelope at 5")
    ax.plot(6, upper_at_6, "v", color=GREEN, ms=5, label="Upper envelope at 6")

    gap = lower_at_5 - upper_at_6
    text = f"Gap {gap:+.3f}: {'a fall' if gap > 0 else 'no fall'} is shown".replace("-", "−")
    ax.text(0.5, 0.98, text, transform=ax.transAxes, ha="center", va="top", bbox=TEXT_BOX)


def _identified_sets(envelopes: pd.DataFrame, horowitz: pd.DataFrame) -> Figure:
    """Figure 3.1 on one scale of curvature, with a row per c and a column per tau."""
    figure, axes = panels(envelopes.c.nunique(), envelopes.tau.nunique(), sharex=True, sharey=True)
    letters = cycle(ascii_lowercase)
    for ax, ((c, tau), panel) in zip(axes, envelopes.groupby(["c", "tau"]), strict=True):
        _draw_band(ax, panel.x, panel.lower, panel.upper, "Identified set")
        ax.plot(panel.x, (panel.lower + panel.upper) / 2, "-", color=BLUE, label="Midpoint")
        _draw_series_estimate(ax, horowitz)

        title = f"({next(letters)}) τ = {tau:g} (b = {panel.b.iloc[0]:.2g}), c = {c:g}"
        if panel.lower.isna().all():
            title += ": empty set"
        else:
            _mark_decline(ax, panel)
        ax.set(title=title, ylim=SHARES_SHOWN)

    _label_engel_axes(figure)
    return figure


def _direct_intervals(calibration: pd.Series, horowitz: pd.DataFrame) -> Figure:
    """Figure A.1, with a panel for each tau and its b in `calibration`."""
    figure, axes = panels(1, len(calibration), sharey=True)
    for ax, (tau, b) in zip(axes, calibration.items(), strict=True):
        half_width = b * horowitz.reach_per_b
        lower = horowitz.estimate - half_width
        upper = horowitz.estimate + half_width
        _draw_band(ax, horowitz.x, lower, upper, "Direct interval")
        _draw_series_estimate(ax, horowitz)
        ax.set_title(f"τ = {tau:g} (b = {b:.2g})")

    _label_engel_axes(figure)
    return figure


def _breakdown_frontier(calibration: pd.Series, breakdown: pd.DataFrame) -> Figure:
    """The breakdown value of the decline against c, with a panel for each scale of curvature."""
    figure, axes = panels(1, 2, sharey=True)
    for ax, (scale, title) in zip(axes, SCALE_TITLES.items(), strict=True):
        rows = breakdown[breakdown.curvature_scale == scale]
        ax.fill_between(
            rows.c, rows.smallest_b, rows.sharp, color=BLUE, alpha=0.12, label="Decline implied"
        )
        ax.plot(rows.c, rows.sharp, "-", color=BLUE, label="Sharp breakdown")
        ax.plot(rows.c, rows.envelopes, "--", color=GREEN, label="By comparing envelopes")
        ax.plot(rows.c, rows.smallest_b, "-.", color=INK, lw=1, label="Set empty below")
        for tau, b in calibration.items():
            ax.axhline(b, color=GREY, lw=0.6)
            ax.text(1.01, b, f"τ = {tau:g}", transform=ax.get_yaxis_transform(), va="center")

        ticks = [c for c in CURVATURE_TICKS if rows.c.min() <= c <= rows.c.max()]
        ax.set(xscale="log", xlabel="Curvature limit c", title=title)
        ax.set_xticks(ticks, [f"{c:g}" for c in ticks])

    axes[0].set_ylabel("Violation b")
    return figure


def _decline_intervals(intervals: pd.DataFrame) -> Figure:
    """The bounds on the decline inside their intervals, with a panel per c and a bar per tau."""
    figure, axes = panels(1, intervals.c.nunique(), sharex=True, sharey=True)
    for ax in axes:
        ax.use_sticky_edges = False  # or the bars would touch the frame

    for ax, (c, rows) in zip(axes, intervals.groupby("c"), strict=True):
        positions = range(len(rows))
        ax.barh(
            positions,
            width=rows.ci_upper - rows.ci_lower,
            height=0.25,
            left=rows.ci_lower,
            color=BLUE,
            alpha=0.2,
            label="95% interval",
        )
        ax.hlines(positions, rows.lower, rows.upper, color=BLUE, lw=3, label="Identified set")
        for position, low, high in zip(positions, rows.ci_lower, rows.ci_upper, strict=True):
            text = f"95%: [{low:.3f}, {high:.3f}]".replace("-", "−")
            ax.text((low + high) / 2, position - 0.17, text, ha="center")
        ax.axvline(0, color=GREY, lw=0.6)
        ax.set_yticks(positions, [f"τ = {tau:g}" for tau in rows.tau])

        first = rows.iloc[0]  # the breakdown value does not depend on tau
        title = (
            f"c = {c:g}: breakdown at b = {first.breakdown:.4f}\n"
            f"(95% lower limit {first.breakdown_lower:.4f})"
        )
        ax.set(ylim=(len(rows) - 0.6, -0.6), xlabel="Decline, h(5) - h(6)", title=title)
    return figure


def draw_theorems(job: Job) -> None:
    """Save the illustration of Theorems 1.1 to 1.4."""
    figure, (set_ax, bias_ax) = panels(1, 2)

    sizes = job.read("set_sizes")
    limited = sizes[sizes.limited]
    unlimited = sizes[~sizes.limited]
    set_ax.plot(unlimited.b, unlimited.width, "s--", color=INK, label="No limit on curvature")
    set_ax.plot(limited.b, limited.width, "o-", color=GREY, label="c = 2")
    set_ax.set(xscale="log", xlabel="Violation b", ylabel="Greatest width of the set", ylim=0)
    set_ax.set_title("Theorem 1.1: the identified set")

    biases = job.read("worst_case_biases")
    bias_ax.plot(biases.K, biases.curve, "o-", color=BLUE, label="Curve")
    bias_ax.plot(biases.K, biases.step_mean, "s--", color=RED, label="Step-weighted mean")
    bias_ax.plot(biases.K, biases.smooth_mean, "^-.", color=GREEN, label="Smooth mean")
    bias_ax.set(xscale="log", yscale="log", xlabel="Number of splines K")
    bias_ax.set(ylabel="Worst-case bias / b", title="Theorems 1.2 and 1.4: the series estimator")
    bias_ax.set_xticks(biases.K, [str(size) for size in biases.K])
    bias_ax.minorticks_off()

    save_figure(job, "theorems", figure)


def draw(job: Job) -> None:
    """Save all five figures, for the real or the simulated data."""
    envelopes = job.read("envelopes")
    horowitz = job.read("horowitz")
    calibration = b_by_tau(envelopes)

    for scale, on_scale in envelopes.groupby("curvature_scale"):
        save_figure(job, f"figure3_1_{scale}", _identified_sets(on_scale, horowitz))
    save_figure(job, "figureA_1", _direct_intervals(calibration, horowitz))
    save_figure(job, "breakdown", _breakdown_frontier(calibration, job.read("breakdown")))
    save_figure(job, "intervals", _decline_intervals(job.read("intervals")))
