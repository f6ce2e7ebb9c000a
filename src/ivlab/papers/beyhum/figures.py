"""Figures 1 and 2, and the spread of the chosen penalty."""

from ivlab.artifacts.job import Job
from ivlab.report.style import COLOURS, DASHES, INK, panels, save_figure

NAMES = {
    "spline": "Smoothing spline",
    "constrained": "Constrained",
    "tikhonov": "Tikhonov",
    "series": "Series",
}
STYLES: dict[str, dict] = {
    key: {"label": name, "color": COLOURS[k], "ls": DASHES[k]}
    for k, (key, name) in enumerate(NAMES.items())
} | {"truth": {"label": "True curve", "color": INK, "ls": "-", "lw": 0.8}}


def averages(job: Job) -> None:
    curves = job.read("curves")
    curves = curves[curves.rho_wz == curves.rho_wz.min()]
    curves = curves[(curves.rho_ev == curves.rho_ev.max()) & (curves.n == curves.n.min())]
    figure, axes = panels(1, 3)
    for ax, (function, panel) in zip(axes, curves.groupby("function"), strict=True):
        for estimator, curve in panel.groupby("estimator", sort=False):
            ax.plot(curve.x, curve.value, **STYLES[estimator])
        ax.plot(curve.x, curve.truth, **STYLES["truth"])
        cell = panel.iloc[0]
        ax.set(xlabel="x", title=f"{function}: n = {cell.n}, ρ = ({cell.rho_wz}, {cell.rho_ev})")
    axes[0].set_ylabel("Average estimate")
    save_figure(job, "figure2", figure)


def engel(job: Job) -> None:
    curves = job.read("curves")
    figure, axes = panels(1, 2)
    for ax, (good, panel) in zip(axes, curves.groupby("good", sort=False), strict=True):
        for estimator, curve in panel.groupby("estimator", sort=False):
            ax.plot(curve.x, curve.estimate, **STYLES[estimator])
        title = f"{good.capitalize()}, {panel.households.iloc[0]} households"
        ax.set(xlabel="Log total expenditure", ylabel="Budget share", title=title)
    save_figure(job, "figure1", figure)

    figure, axes = panels(1, 2, sharex=True, sharey=True)
    for ax, (good, panel) in zip(
        axes, job.read("penalties").groupby("good", sort=False), strict=True
    ):
        for repeats, chosen in panel.groupby("repeats"):
            ax.ecdf(
                chosen.penalty, label=f"Averaging {repeats} splits" if repeats > 1 else "One split"
            )
        ax.set(xscale="log", xlabel="Chosen penalty", title=good.capitalize())
    axes[0].set_ylabel("Cumulative share of seeds")
    save_figure(job, "penalties", figure)
