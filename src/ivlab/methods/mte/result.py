"""What `mte_bounds` returns."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.methods import intervals
from ivlab.methods.mte import targets
from ivlab.methods.mte.equality_constraints import free_coordinates
from ivlab.methods.mte.model import POINT_METHODS, Fit, Model, bootstrap_interval
from ivlab.methods.mte.propensity import GivenPropensity
from ivlab.methods.results import Result, SpecificationTest, axes, literal, text_table
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ivlab.methods.mte.sampling import Sampling

MIDPOINTS = (np.arange(200) + 0.5) / 200
BOOTSTRAP_KINDS = ("backward", "forward")
MAX_UNASKED_COEFFICIENTS = 250
MAX_UNASKED_WORK = 5 * 10**7  # about cells times moments times coefficients


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MteBounds(Result):
    """`criterion` is the least loss. `draws` has the bounds of each bootstrap draw, or NaN."""

    title: ClassVar[str] = "MTE bounds"
    lower: float
    upper: float
    criterion: float
    draws: Array
    _y_name: str
    _roles: dict[str, str | None]
    _spec: Model
    _fit: Fit

    def conf_int(self, level: float = 0.95, kind: str | None = None) -> tuple[float, float]:
        """An interval that covers each value in the target's identified set.

        The "conditional" kind is supported by simulation, and the wider "projection" by a theorem.
        With `bootstrap` draws the default is ivmte's "backward", which like "forward" has neither.
        """
        kind = self._default_kind if kind is None else kind
        checks.choice("kind", kind, intervals.KINDS + BOOTSTRAP_KINDS)
        level = intervals.checked_level(level)
        if kind in intervals.KINDS:
            intervals.warn_if_rejected(self._inference.test())
        return self._interval(level, kind)

    @property
    def specification_test(self) -> SpecificationTest:
        """Of the hypothesis that some responses match every moment. For GMM it is Hansen's J."""
        from ivlab.methods.mte.sampling import hansen_test

        inference = self._inference
        if self._spec.method == "gmm":
            return hansen_test(self._spec.cells, self._fit)
        return inference.test() if inference.best.statistic > 0.01 else intervals.EXACT_FIT

    def coefficients(self) -> pd.DataFrame:
        """A point estimate's coefficients, with errors that allow for the estimated propensity.

        Redundant columns are left out, and a coefficient that the moments do not pin down is NaN.
        """
        if self._spec.method not in POINT_METHODS:
            raise InputError("Only method='gmm' and 'regression' estimate the coefficients.")
        fit, unit = self._fit, self._spec.cells.y_unit
        basis, to_named = free_coordinates(fit.arms, self._spec.shared)
        named, point = to_named @ basis.T, fit.solution.lowest
        errors = self._std_errors(named)
        labels = [(f"m{d}", name) for d, arm in enumerate(fit.arms) for _, name in arm.labels]
        frame = pd.DataFrame(labels, columns=["response", "term"]).assign(
            estimate=np.where(np.isnan(errors), np.nan, unit * named @ point),
            std_error=errors,
        )
        return frame[to_named.any(axis=1)].reset_index(drop=True)

    def to_frame(self, level: float | str | None = "auto") -> pd.DataFrame:
        """The bounds, and `conf_int` at this level. A point estimate also has its std_error.

        "auto" means 0.95, or None for a model so large that this would take many seconds.
        """
        if level == "auto":
            level = 0.95 if len(self.draws) or self._quick else None
        row = {"target": targets.label(self._spec.target), "lower": self.lower, "upper": self.upper}
        if level is not None and (len(self.draws) or not self._spec.cells.is_population):
            level = intervals.checked_level(level)
            try:
                ends = self._interval(level, self._default_kind)
            except intervals.NO_INTERVAL as error:
                warn(f"No confidence interval. {error}")
                ends = np.nan, np.nan
            row["ci_lower"], row["ci_upper"] = ends
            if self._spec.method in POINT_METHODS and self._quick:
                with suppress(*intervals.NO_INTERVAL):
                    cost = targets.cost(self._fit.target, self._fit.arms, self._fit.tally.share)
                    row["std_error"] = self._std_errors(cost[None])[0]
        return pd.DataFrame([row])

    def notes(self) -> list[str]:
        """Sentences on whether the model fits, and on what the interval leaves out."""
        method, found = self._spec.method, []
        if method in POINT_METHODS:
            found.append("A point estimate: ranges and shapes play no part.")
        if inexact := method == "bounds" and self.criterion > 0:
            found.append(
                f"No responses match every moment (least loss {self.criterion:.3g}). The bounds "
                "are over the best fits, so their width says little about precision."
            )
        found += self._notes_on_test(inexact)
        if len(self.draws):
            failed = np.isnan(self.draws).any(axis=1).sum()
            found.append(
                f"The 95% interval is from {len(self.draws)} bootstrap draws, of which {failed} "
                "failed. It has no coverage guarantee; conf_int(kind='conditional') is safer."
            )
        return found

    def responses(self, at: Any = None) -> pd.DataFrame:
        """Responses that attain each bound, averaged over the covariates. Others may do so too."""
        u, fit, columns = _unit_points(at), self._fit, {}
        for end, coefficients in (("lower", fit.solution.lowest), ("upper", fit.solution.highest)):
            for d, part in enumerate(np.split(coefficients, [fit.arms[0].size])):
                average = fit.tally.share @ fit.arms[d].loadings(part)
                columns[f"m{d}_{end}"] = fit.arms[d].curves(u) @ average * self._spec.cells.y_unit
        return pd.DataFrame({"u": u, **columns})

    def weights(self, at: Any = None) -> pd.DataFrame:
        """The average weights on m0 and m1: the target's, and then each estimand's."""
        u, fit = _unit_points(at), self._fit
        names = [targets.label(self._spec.target)]
        names += [name for estimand in self._spec.estimands for name in estimand.names]
        columns = {"estimand": np.repeat(names, len(u)), "u": np.tile(u, len(names))}
        for d in (0, 1):
            rows = []
            for point in u:
                target = fit.target.at(np.full(len(fit.propensity), point), d)
                selected = fit.tally.share * ((point <= fit.propensity) == d)
                rows.append([fit.tally.share @ target, *selected @ fit.ivlike[d]])
            columns[f"w{d}"] = np.transpose(rows).ravel()
        return pd.DataFrame(columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = axes(ax, "Resistance to treatment, u", self._y_name)
        responses = self.responses()
        for d in (0, 1):
            for end, dashes in (("lower", "--"), ("upper", "-")):
                label = f"m{d} at the {end} bound"
                ax.plot(MIDPOINTS, responses[f"m{d}_{end}"], color=f"C{d}", ls=dashes, label=label)
        behind = ax.twinx()
        weight = self.weights().w1[: len(MIDPOINTS)]
        behind.fill_between(MIDPOINTS, weight, step="mid", color="grey", alpha=0.2, lw=0)
        behind.set_ylabel("Target's weight on m1 (shaded)")
        ax.legend()
        self._plot_interval(ax.inset_axes((0, 1.1, 1, 0.05), yticks=[], ylim=(0, 1)))
        return ax

    def _notes_on_test(self, inexact: bool) -> list[str]:
        missing = "No test" if len(self.draws) else "No test and no interval"
        if not self._quick:
            return [
                f"{missing} yet, since a model this large needs some time. Ask for "
                "conf_int() and specification_test."
            ]
        try:
            test, found = self.specification_test, []
        except intervals.NO_INTERVAL as error:
            return [f"{missing}. {error}"]
        if test.df and self._spec.method == "gmm":
            found.append(f"The moments disagree by Hansen's J({test.df}) = {test.statistic:.3g}.")
        elif test.df and not inexact:
            found.append("The ranges or shapes worsen the fit.")
        if test.df or inexact:
            found.append(intervals.misfit_verdict(test))
        if isinstance(self._spec.propensity, GivenPropensity):
            found.append("The interval takes the given propensity as known.")
        return found

    def _plot_interval(self, strip: "Axes") -> None:
        row, bounds = self.to_frame().iloc[0], [self.lower, self.upper]
        title = f"{row.target}: [{self.lower:.3g}, {self.upper:.3g}]"
        strip.plot(bounds, [0.5, 0.5], color="black", marker="|", ms=9, lw=3, solid_capstyle="butt")
        if not np.isnan(row.get("ci_lower", np.nan)):
            title += f", 95% interval [{row.ci_lower:.3g}, {row.ci_upper:.3g}]"
            ends = np.array([row.ci_lower, row.ci_upper])
            strip.update_datalim([(end, 0.5) for end in ends])
            strip.autoscale_view(scaley=False)
            limits = strip.set_xlim(strip.get_xlim())
            strip.axvspan(*ends.clip(*limits), color="C2", alpha=0.3, lw=0)
        elif not self._spec.cells.is_population:
            title += ", without its sampling error"
        strip.set_title(literal(title), fontsize="medium")

    @property
    def _default_kind(self) -> str:
        return "backward" if len(self.draws) else "conditional"

    @property
    def _quick(self) -> bool:
        """Whether inference takes a few seconds at most, or has been asked for already."""
        fit, size = self._fit, sum(arm.size for arm in self._fit.arms)
        work = max(len(fit.propensity), 4000) * ((fit.ivlike.shape[2] or size) * size + 150)
        small = size <= MAX_UNASKED_COEFFICIENTS and work <= MAX_UNASKED_WORK
        return small or bool(self._intervals) or self._spec.cells.is_population

    @cached_property
    def _sampling(self) -> "Sampling":
        from ivlab.methods.mte.sampling import Sampling

        return Sampling(self._spec, self._fit)

    @cached_property
    def _inference(self) -> intervals.Inference:
        return intervals.Inference(self._sampling.system)

    @cached_property
    def _intervals(self) -> dict[tuple[float, str], tuple[float, float]]:
        return {}

    def _std_errors(self, functionals: Array) -> Array:
        fit, point = self._fit, self._fit.tied(self._fit.solution.lowest)
        return self._spec.cells.y_unit * self._sampling.std_errors(point, fit.tied(functionals))

    def _interval(self, level: float, kind: str) -> tuple[float, float]:
        if kind in BOOTSTRAP_KINDS:
            if not len(self.draws):
                raise InputError(f"kind={kind!r} needs draws: call mte_bounds with bootstrap=200.")
            rate = np.sqrt(self.tuning["bootstrap_size"] / self.rows_used)
            low, high = bootstrap_interval(self._fit.bounds, self.draws, rate, level, kind)
            return float(low), float(high)
        if (level, kind) not in self._intervals:
            unit = self._sampling.unit * self._spec.cells.y_unit
            ends = unit * np.array(self._inference.ends(level, kind))
            low, high = ends.clip(*self._spec.target_limits(self._fit.target))
            self._intervals[level, kind] = float(min(low, self.lower)), float(max(high, self.upper))
        return self._intervals[level, kind]

    def _model(self) -> str:
        found = f"in [{self.lower:.5g}, {self.upper:.5g}]"
        found = f"= {self.lower:.5g}" if self._spec.method in POINT_METHODS else found
        effect = f"{targets.label(self._spec.target)} of {self._spec.cells.d_name}"
        roles = "".join(f", {words} {name}" for words, name in self._roles.items() if name)
        return f"{effect} on {self._y_name} {found}{roles}"

    def _sections(self) -> list[str]:
        fit = self._fit
        size = (
            f"{len(self._spec.cells.counts):,} distinct rows, "
            f"{sum(arm.size for arm in fit.arms)} coefficients, {fit.ivlike.shape[2]} IV-like "
            f"moments; propensity from {fit.propensity.min():.3g} to {fit.propensity.max():.3g}."
        )
        tables = [self.to_frame().rename(columns=intervals.HEADINGS).dropna(axis=1)]
        if self._spec.method in POINT_METHODS and self._quick:
            with suppress(*intervals.NO_INTERVAL):  # the notes say why
                tables.append(self.coefficients())
        return [*map(text_table, tables), "\n".join([size, *self.notes()])]


def _unit_points(at: Any) -> Array:
    return MIDPOINTS if at is None else checks.unit_points("at", at)
