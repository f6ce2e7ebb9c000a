"""Figure 1, the four schemes, and the change of limit."""

from itertools import product

from ivlab.artifacts.job import Job
from ivlab.report.style import BLUE, GREEN, GREY, INK, RED, panels, save_figure

SCHEME_LABELS = {"iterated_tikhonov": "Iterated Tikhonov", "cutoff": "Spectral cut-off"}


def run(job: Job) -> None:
    _draw_figure1(job)
    _draw_schemes(job)
    _draw_limit(job)


def _title(terms: str, n: int) -> str:
    return f"J0 = {terms.replace('inf', '∞')}, n = {n}"


def _draw_figure1(job: Job) -> None:
    """The mean estimates against the curve and its best approximation, by n and J0."""
    bands = job.read("bands")

    # As in the paper, there is a column for each n, and full identification comes first.
    rows = sorted(bands.J0.unique(), key=float, reverse=True)
    columns = sorted(bands.n.unique())
    figure, axes = panels(len(rows), len(columns), sharex=True, sharey=True)

    for position, (terms, n) in enumerate(product(rows, columns)):
        ax = axes[position]
        letter = chr(ord("a") + position)
        panel = bands[(terms == bands.J0) & (n == bands.n)]
        cv5 = panel[panel.alpha_rule == "cv5"]
        fixed = panel[panel.alpha_rule == "fixed"]

        ax.fill_between(cv5.x, cv5.lower, cv5.upper, color=BLUE, alpha=0.2, label="Middle 95%")
        ax.plot(cv5.x, cv5["mean"], color=BLUE, ls="-", label="Mean, cross-validated")
        ax.plot(fixed.x, fixed["mean"], color=GREEN, ls="-.", label="Mean, fixed penalty")
        ax.plot(cv5.x, cv5.best, color=RED, ls="--", label="Best approximation")
        ax.plot(cv5.x, cv5.truth, color=INK, ls="-", lw=0.8, label="True curve")
        ax.set(title=f"({letter}) {_title(terms, n)}", xlabel="x", ylabel="Value of the curve")
        ax.label_outer()
    save_figure(job, "figure1", figure)


def _draw_schemes(job: Job) -> None:
    """Each scheme's error against the penalty."""
    from matplotlib.ticker import LogLocator

    designs = job.read("schemes").groupby(["J0", "n"])
    figure, axes = panels(1, designs.ngroups, sharey=True)
    for ax, ((terms, n), panel) in zip(axes, designs, strict=True):
        for scheme, path in panel.groupby("scheme", sort=False):
            ax.plot(path.penalty, path.value, label=SCHEME_LABELS.get(scheme, scheme.capitalize()))
        ax.set(xscale="log", yscale="log", xlabel="Penalty", title=_title(terms, n))
        ax.locator_params(axis="x", numticks=4)

    axes[0].set_ylabel("Mean squared L2 error")
    axes[0].yaxis.set_major_formatter("{x:g}")
    axes[0].yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    axes[0].yaxis.set_minor_formatter("{x:g}")
    save_figure(job, "schemes", figure)


def _draw_limit(job: Job) -> None:
    """The scaled coefficient's histogram against both limits, by the instrument's strength."""
    histograms = job.read("limit").groupby(["strength", "n"])
    figure, axes = panels(1, histograms.ngroups)
    for ax, ((strength, n), bins) in zip(axes, histograms, strict=True):
        ax.fill_between(bins.x, bins.value, step="mid", color=GREY, alpha=0.4, label="Simulated")
        ax.plot(bins.x, bins.chi_squared, color=RED, ls="-", label="Theorem 5.1, corrected")
        ax.plot(bins.x, bins.gaussian, color=GREEN, ls="--", label="Theorem 5.2")
        ax.set(xlabel="n × penalty × error", title=f"Strength {strength:g}, n = {n}")
        ax.set_ylim(bottom=0)
        ax.locator_params(axis="x", nbins=4)

    axes[0].set_ylabel("Density")
    save_figure(job, "limit", figure)
