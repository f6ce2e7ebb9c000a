"""How a study's curve varies with the covariates under its key `vary_with`."""

from ivlab.methods.penalized.fit import penalized_iv
from ivlab.methods.penalized.surface.result import MAX_PLOTTED_GROUPS, SurfaceFit
from ivlab.studies.analysis import LEVEL, Analysis, Arguments
from ivlab.studies.data import listed

TITLE = "Penalised IV with covariates"


def surface(analysis: Analysis) -> None:
    """Fit one surface in x and the covariates. For each, add a few curves and their slopes."""
    if not listed(analysis.settings, "vary_with"):
        return

    fit = analysis.fit(TITLE, "penalized", penalized_iv, _arguments(analysis))
    if not isinstance(fit, SurfaceFit):
        return

    analysis.add("tuning", [{"estimator": TITLE, "tuning": fit._tuning_line()}])
    with analysis.notes.of(TITLE):
        for position in range(1, len(fit._sample.x_names)):
            _add_covariate(analysis, fit, position)


def _arguments(analysis: Analysis) -> Arguments:
    """The covariates go under both x and z, and leave the controls and effects."""
    settings = analysis.settings
    covariates = list(dict.fromkeys(listed(settings, "vary_with")))

    def others(role: str) -> list[str]:
        return [name for name in listed(settings, role) if name not in covariates]

    return analysis.curve_arguments | {
        "x": [settings["x"], *covariates],
        "z": [*others("z"), *covariates],
        "controls": others("controls"),
        "absorb": others("absorb"),
        "seed": settings["seed"],
    }


def _add_covariate(analysis: Analysis, fit: SurfaceFit, position: int) -> None:
    """Add the curves in x, which is regressor 0, at a few values of the regressor at `position`."""
    name = fit._sample.x_names[position]
    labels = {"covariate": name, "others_at": fit._held_fixed(0, position)}
    for label, table in fit._curve_tables(0, position).items():
        band = table[["estimate", "lower", "upper"]]
        analysis.add("surface", band.assign(x=table.iloc[:, 0], curve=label, **labels))

    for label, slope in fit._slopes_by_group(0, position, LEVEL).items():
        values = slope.rename({"lower": "ci_lower", "upper": "ci_upper"}).to_dict()
        analysis.add("surface_slopes", [{"covariate": name, "group": label, **values}])

    categories = fit._sample.categories.get(name)
    if categories is not None and len(categories.categories) > MAX_PLOTTED_GROUPS:
        note = f"Only the {MAX_PLOTTED_GROUPS} commonest categories of {name!r} are shown."
        analysis.notes.append((TITLE, note))
