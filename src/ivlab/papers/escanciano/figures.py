"""The power of both Hausman tests."""

from ivlab.artifacts.job import Job
from ivlab.report.style import GREY, panels, save_figure

NOMINAL_SIZE = 0.05


def draw(job: Job) -> None:
    """Rejection rates against rho, with two Monte Carlo standard errors, by gamma and DGP."""
    power = job.read("power")
    figure, axes = panels(power.gamma.nunique(), power.dgp.nunique(), sharex=True, sharey=True)
    for ax, ((gamma, dgp), panel) in zip(axes, power.groupby(["gamma", "dgp"]), strict=True):
        for (test, n), curve in panel.groupby(["test", "n"]):
            label = f"{test.capitalize()} test, n = {n}"
            ax.errorbar(curve.rho, curve.value, 2 * curve.mc_se, label=label, elinewidth=0.8)
        ax.axhline(NOMINAL_SIZE, color=GREY, lw=0.6, label="Nominal size, 5%")
        ax.set_title(f"DGP {dgp}, γ = {gamma:g}")

    figure.supxlabel("Endogeneity ρ")
    figure.supylabel("Rejection rate at the 5% level")
    save_figure(job, "power", figure)
