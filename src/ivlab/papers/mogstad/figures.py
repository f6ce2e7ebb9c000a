"""Figures 1-8, and the simulation of Theorem 1."""

from typing import TYPE_CHECKING

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.papers.mogstad.designs import MST
from ivlab.report.style import BLUE, COLOURS, DASHES, GREY, INK, panels, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ZERO_WEIGHT = 1e-12  # a smaller weight is rounding error, and leaves a gap in the line
N_INSTRUMENT_VALUES = 3


def _draw_responses(ax: "Axes", responses: pd.DataFrame, d: int, number: int) -> None:
    """The true response in Figure `number`, and after Figure 1 one at the upper bound."""
    u = responses.u
    truth = responses[f"m{d}_true"]
    if number in MST:
        ax.plot(u, truth, color=GREY, ls=":", label="True response")
        at_upper_bound = responses[f"m{d}_upper"]
        drawstyle = "steps-mid" if MST[number].responses == "steps(u)" else "default"
        ax.plot(u, at_upper_bound, color=INK, ls="-", ds=drawstyle, label="At the upper bound")
    else:
        ax.plot(u, truth, color=INK, ls="-", label="True response")
    ax.set_ylim(-0.05, 1.05)


def _draw_weights(ax: "Axes", weights: pd.DataFrame, d: int) -> None:
    """A line for the target, which comes first, and for each estimand with a weight on m_d."""
    for position, (name, rows) in enumerate(weights.groupby("estimand", sort=False)):
        values = rows[f"w{d}"]
        if not values.any():
            continue

        label = name
        style = position
        if name.startswith("d="):
            # A saturated estimand, such as "d=0, z=1". Each z looks the same in both panels.
            label = name.split(", ")[1]
            style = (position - 1) % N_INSTRUMENT_VALUES + 1
        nonzero = values.where(values.abs() > ZERO_WEIGHT)
        ax.plot(
            rows.u, nonzero, color=COLOURS[style], ls=DASHES[style], ds="steps-mid", label=label
        )

    ax.axhline(0, color=GREY, lw=0.5)
    ax.set_xlabel("u")


def _responses_and_weights(
    job: Job, number: int, responses: pd.DataFrame, weights: pd.DataFrame, title: str
) -> None:
    """One of Figures 1-7: responses above and weights below, with a column for each d."""
    figure, axes = panels(2, 2, sharex=True, sharey="row")
    figure.set_figheight(4.6)
    top = axes[:2]
    bottom = axes[2:]
    for d in (0, 1):
        _draw_responses(top[d], responses, d, number)
        _draw_weights(bottom[d], weights, d)

    top[0].set_ylabel("Response")
    bottom[0].set_ylabel("Average weight")

    # The legend takes the place of a figure's title, so ours goes between it and the panels.
    for d in (0, 1):
        top[d].set_title(f"\n\nd = {d}")
    heading = top[0].annotate(
        title, (1, 1), (0, 24), xycoords="axes fraction", textcoords="offset points", ha="center"
    )
    heading.set(fontweight="bold", in_layout=False)
    save_figure(job, f"figure{number}", figure)


def illustrations(job: Job) -> None:
    responses = job.read("responses").set_index("figure")
    weights = job.read("weights").set_index("figure")

    # Figure 1 shows the weights of the IV and OLS slopes, which are Figure 3's estimands.
    _responses_and_weights(job, 1, responses.loc[3], weights.loc[3], "The true responses")

    for row in job.read("bounds").query("source == 'MST2018'").itertuples():
        title = f"Bounds on {row.target}: [{row.lower:z.3f}, {row.upper:z.3f}]"
        number = row.figure
        _responses_and_weights(job, number, responses.loc[number], weights.loc[number], title)

    table = job.read("extrapolation")
    figure, (ax,) = panels()
    ax.fill_between(table.u_upper, table.lower, table.upper, color=BLUE, alpha=0.3, label="Bounds")
    ax.plot(table.u_upper, table.truth, color=INK, lw=0.8, label="True value")
    ax.set(xlabel="Upper end b", ylabel="LATE(0.35, b)")
    save_figure(job, "figure8", figure)


def consistency(job: Job) -> None:
    """The distance to the true bounds against n, with a panel per model and a line per kappa."""
    table = job.read("consistency").query("statistic == 'distance'")
    figure, axes = panels(1, table.figure.nunique(), sharey=True)

    for ax, (number, panel) in zip(axes, table.groupby("figure"), strict=True):
        for kappa, line in panel.groupby("kappa"):
            label = f"Tolerance {kappa:g} √(log n / n)" if kappa else "No tolerance"
            ax.errorbar(line.n, line.value, 2 * line.mc_se, label=label)
        ax.set(xscale="log", yscale="log", xlabel="n", title=f"The model of Figure {number}")

    axes[0].set_ylabel("Mean distance to the true bounds")
    save_figure(job, "consistency", figure)
