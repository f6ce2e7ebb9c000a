"""Figures 1-8, and the simulation of Theorem 1."""

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.style import BLUE, COLOURS, DASHES, GREY, INK, panels, save_figure


def _weights_and_responses(
    job: Job, number: int, responses: pd.DataFrame, weights: pd.DataFrame, title: str
) -> None:
    figure, axes = panels(2, 2, sharex=True, sharey="row")
    figure.set_figheight(4.6)
    for d in (0, 1):
        axes[d].plot(
            responses.u, responses[f"m{d}_true"], color=GREY, ls=":", label="True response"
        )
        if number > 1:
            highest = responses[f"m{d}_upper"]
            axes[d].plot(responses.u, highest, color=INK, ls="-", label="At the upper bound")
        axes[d].set(title=f"d = {d}", ylim=(-0.05, 1.05))
        for k, (name, weight) in enumerate(weights.groupby("estimand", sort=False)):
            if (values := weight[f"w{d}"]).any():
                shade = (k - 1) % 3 + 1 if name.startswith("d=") else k
                label = name.split(", ")[1] if name.startswith("d=") else name
                style = {"color": COLOURS[shade], "ls": DASHES[shade], "label": label}
                axes[2 + d].plot(weight.u, values.where(values.abs() > 1e-12), **style)
        axes[2 + d].axhline(0, color=GREY, lw=0.5)
        axes[2 + d].set_xlabel("u")
    axes[0].set_ylabel("Response")
    axes[2].set_ylabel("Average weight")
    figure.supxlabel(title)
    save_figure(job, f"figure{number}", figure)


def illustrations(job: Job) -> None:
    responses, weights = (job.read(name).set_index("figure") for name in ("responses", "weights"))
    _weights_and_responses(job, 1, responses.loc[3], weights.loc[3], "The true responses")
    for row in job.read("bounds").query("source == 'MST2018'").itertuples():
        title = f"Bounds on {row.target}: [{row.lower:z.3f}, {row.upper:z.3f}]"
        number = row.figure
        _weights_and_responses(job, number, responses.loc[number], weights.loc[number], title)

    path = job.read("extrapolation")
    figure, (ax,) = panels()
    ax.fill_between(path.u_upper, path.lower, path.upper, color=BLUE, alpha=0.3, label="Bounds")
    ax.plot(path.u_upper, path.truth, color=INK, lw=0.8, label="True value")
    ax.set(xlabel="Upper end b", ylabel="LATE(0.35, b)")
    save_figure(job, "figure8", figure)


def consistency(job: Job) -> None:
    table = job.read("consistency").query("statistic == 'distance'")
    figure, axes = panels(1, table.figure.nunique(), sharey=True)
    for ax, (number, panel) in zip(axes, table.groupby("figure"), strict=True):
        for kappa, line in panel.groupby("kappa"):
            label = f"Tolerance {kappa:g} √(log n / n)" if kappa else "No tolerance"
            ax.errorbar(line.n, line.value, 2 * line.mc_se, label=label)
        ax.set(xscale="log", yscale="log", xlabel="n", title=f"The model of Figure {number}")
    axes[0].set_ylabel("Mean distance to the true bounds")
    save_figure(job, "consistency", figure)
