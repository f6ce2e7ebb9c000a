"""Figure 1, the four schemes, and the change of limit."""

from ivlab.artifacts.job import Job
from ivlab.report.style import BLUE, GREEN, GREY, INK, RED, panels, save_figure

SCHEMES = {"iterated_tikhonov": "Iterated Tikhonov", "cutoff": "Spectral cut-off"}


def _title(terms: str, rows: int) -> str:
    return f"J0 = {terms.replace('inf', '∞')}, n = {rows}"


def run(job: Job) -> None:
    bands = job.read("bands")
    figure, axes = panels(bands.n.nunique(), bands.J0.nunique(), sharex=True, sharey=True)
    for ax, ((rows, terms), panel) in zip(axes, bands.groupby(["n", "J0"]), strict=True):
        band, fixed = (panel[panel.alpha_rule == rule] for rule in ("cv5", "fixed"))
        ax.fill_between(band.x, band.lower, band.upper, color=BLUE, alpha=0.2, label="Middle 95%")
        ax.plot(band.x, band["mean"], color=BLUE, ls="-", label="Mean, cross-validated")
        ax.plot(fixed.x, fixed["mean"], color=GREEN, ls="-.", label="Mean, fixed penalty")
        ax.plot(band.x, band.best, color=RED, ls="--", label="Best approximation")
        ax.plot(band.x, band.truth, color=INK, ls="-", lw=0.8, label="True curve")
        ax.set(title=_title(terms, rows), xlabel="x")
        ax.label_outer()
    save_figure(job, "figure1", figure)

    paths = job.read("schemes").groupby(["J0", "n"])
    figure, axes = panels(1, paths.ngroups, sharey=True)
    for ax, (cell, panel) in zip(axes, paths, strict=True):
        for scheme, path in panel.groupby("scheme", sort=False):
            ax.plot(path.penalty, path.value, label=SCHEMES.get(scheme, scheme.capitalize()))
        ax.set(xscale="log", yscale="log", xlabel="Penalty", title=_title(*cell))
    axes[0].set_ylabel("Mean squared L2 error")
    save_figure(job, "schemes", figure)

    histograms = job.read("limit").groupby(["strength", "n"])
    figure, axes = panels(1, histograms.ngroups)
    for ax, ((strength, rows), bins) in zip(axes, histograms, strict=True):
        ax.fill_between(bins.x, bins.value, step="mid", color=GREY, alpha=0.4, label="Simulated")
        ax.plot(bins.x, bins.chi_squared, color=RED, ls="-", label="Theorem 5.1, corrected")
        ax.plot(bins.x, bins.gaussian, color=GREEN, ls="--", label="Theorem 5.2")
        ax.set(xlabel="n × penalty × error", title=f"Strength {strength:g}, n = {rows}")
        ax.set_ylim(0, 1.25 * bins.value.max())
    axes[0].set_ylabel("Density")
    save_figure(job, "limit", figure)
