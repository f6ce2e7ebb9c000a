"""Figures 1 and 2, and the distribution of the chosen penalty."""

from ivlab.artifacts.job import Job
from ivlab.report.style import COLOURS, DASHES, INK, panels, save_figure

STYLES: dict[str, dict] = {
    "spline": {"label": "Smoothing spline", "color": COLOURS[0], "ls": DASHES[0]},
    "constrained": {"label": "Constrained spline", "color": COLOURS[1], "ls": DASHES[1]},
    "tikhonov": {"label": "Tikhonov (ours)", "color": COLOURS[2], "ls": DASHES[2]},
    "series": {"label": "Series", "color": COLOURS[3], "ls": DASHES[3]},
    "truth": {"label": "True curve", "color": INK, "ls": "-", "lw": 0.8},
}
CURVE_TITLES = {"g1": "(a) g1, a parabola", "g2": "(b) g2, a wave", "g3": "(c) g3, increasing"}


def averages(job: Job) -> None:
    """Figure 2: each estimator's mean over the replications, in the hardest design that was run."""
    curves = job.read("curves")
    curves = curves[curves.rho_wz == curves.rho_wz.min()]
    curves = curves[(curves.rho_ev == curves.rho_ev.max()) & (curves.n == curves.n.min())]

    figure, axes = panels(1, 3)
    for ax, (function, panel) in zip(axes, curves.groupby("function"), strict=True):
        for estimator, curve in panel.groupby("estimator", sort=False):
            ax.plot(curve.x, curve.value, **STYLES[estimator])
        ax.plot(curve.x, curve.truth, **STYLES["truth"])  # every estimator's rows have it
        ax.set(xlabel="Regressor x", title=CURVE_TITLES[function])

    cell = curves.iloc[0]
    figure.supxlabel(
        f"n = {cell.n}, instrument strength ρ(W, Z) = {cell.rho_wz}, "
        f"endogeneity ρ(ε, V) = {cell.rho_ev}"
    )
    axes[0].set_ylabel("Average estimate")
    save_figure(job, "figure2", figure)


def engel(job: Job) -> None:
    """Both figures of the application."""
    _engel_curves(job)
    _engel_penalties(job)


def _engel_curves(job: Job) -> None:
    """Figure 1: every estimator's curve, with a panel for each good."""
    by_good = job.read("curves").groupby("good", sort=False)
    figure, axes = panels(1, 2)
    for ax, (good, panel) in zip(axes, by_good, strict=True):
        for estimator, curve in panel.groupby("estimator", sort=False):
            ax.plot(curve.x, curve.estimate, **STYLES[estimator])
        title = f"{good.capitalize()}, {panel.households.iloc[0]} households"
        ax.set(xlabel="Log total expenditure", ylabel="Budget share", title=title)
    save_figure(job, "figure1", figure)


def _engel_penalties(job: Job) -> None:
    """The empirical distribution, over seeds, of the penalty that cross-validation chooses."""
    by_good = job.read("penalties").groupby("good", sort=False)
    figure, axes = panels(1, 2, sharex=True, sharey=True)
    for ax, (good, panel) in zip(axes, by_good, strict=True):
        for repeats, chosen in panel.groupby("repeats"):
            label = f"Averaging {repeats} splits" if repeats > 1 else "One split"
            ax.ecdf(chosen.penalty, label=label)
        ax.set(xscale="log", xlabel="Chosen penalty", title=good.capitalize())
    axes[0].set_ylabel("Cumulative share of seeds")
    save_figure(job, "penalties", figure)
