"""What `mte_bounds` returns."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.methods import intervals
from ivlab.methods.mte import bootstrap, targets
from ivlab.methods.mte.core.responses import split_coefficients
from ivlab.methods.mte.equality_constraints import free_coordinates
from ivlab.methods.mte.model import MteFit, MteModel
from ivlab.methods.mte.propensity import GivenPropensity
from ivlab.methods.mte.target_weights import target_row
from ivlab.methods.results import (
    Result,
    SpecificationTest,
    axes,
    escape_mathtext,
    text_table,
    withheld_sentence,
)
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ivlab.methods.mte.sampling import SamplingError

MIDPOINTS = (np.arange(200) + 0.5) / 200
COUNT_ROUNDING = 1e-9  # an effective number of units that exceeds 2 by no more than this is 2
WITHHELD_TOGETHER = "The test, with every standard error and interval that rests on its variance,"
NEGLIGIBLE_STATISTIC = 0.01  # the test's optimiser cannot tell a smaller one from an exact fit

# Summaries include inference unasked only up to these sizes. The work is about cells times moments
# times coefficients, with an allowance for the costs that do not shrink with the model.
MAX_UNASKED_COEFFICIENTS = 250
MAX_UNASKED_WORK = 5 * 10**7
MIN_CELLS_CHARGED = 4000
FIXED_WORK_PER_CELL = 150


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MteBounds(Result):
    """Bounds on a treatment effect, or its point estimate if the method gives one.

    Attributes:
        lower: The lower bound, in the outcome's units.
        upper: The upper bound. A point estimate has `lower` equal to `upper`.
        criterion: The least loss of any admissible responses, or NaN for a point estimate.
        draws: The bounds of each bootstrap draw, with shape (draws, 2). A failed draw has NaN.
        tuning: The method, the link, and the other settings in force.
        rows_used: The number of rows in the fit.
        rows_dropped: The number of rows that were left out.
    """

    title: ClassVar[str] = "MTE bounds"
    lower: float
    upper: float
    criterion: float
    draws: Array
    _y_name: str
    _roles: dict[str, str | None]
    _weights_type: str
    _spec: MteModel
    _fit: MteFit

    def conf_int(self, level: float = 0.95, kind: str | None = None) -> tuple[float, float]:
        """An interval that covers each value in the target's identified set.

        Args:
            level: The confidence level.
            kind: "conditional", the default, is supported by simulation, and the wider "projection"
                by a theorem. With `bootstrap` draws the default is ivmte's "backward", which like
                "forward" has neither.

        Returns:
            The lower and the upper end. They are NaN, with a warning, if the weights leave too few
            rows or clusters for a valid variance.
        """
        if kind is None:
            kind = self._default_kind
        checks.choice("kind", kind, intervals.KINDS + bootstrap.KINDS)
        level = intervals.checked_level(level)

        if kind in intervals.KINDS and not self._inference.reason:
            intervals.warn_if_rejected(self._inference.test())
        return self._interval(level, kind)

    @property
    def specification_test(self) -> SpecificationTest:
        """A test that some admissible responses match every moment. For GMM it is Hansen's J."""
        from ivlab.methods.mte.sampling import hansen_test

        inference = self._inference  # raises if the data allow no test, Hansen's included
        if inference.reason:
            return inference.test()
        if self._spec.method == "gmm":
            return hansen_test(self._spec.cells, self._fit)
        if inference.best.statistic > NEGLIGIBLE_STATISTIC:
            return inference.test()
        return intervals.EXACT_FIT

    def coefficients(self) -> pd.DataFrame:
        """A point estimate's coefficients, with errors that allow for the estimated propensity.

        Returns:
            The columns `response`, `term`, `estimate` and `std_error`. Redundant terms are left
            out, and a coefficient that the moments do not pin down is NaN.
        """
        if not self._spec.is_point_estimate:
            raise InputError("Only method='gmm' and 'regression' estimate the coefficients.")

        fit = self._fit
        free = free_coordinates(fit.bases, self._spec.shared_terms)
        functionals = free.to_formula @ free.basis.T
        estimates = self._spec.cells.y_unit * functionals @ fit.solution.at_lower
        std_errors = self._std_errors(functionals)

        labels = []
        for d, basis in enumerate(fit.bases):
            labels += [(f"m{d}", label.name) for label in basis.labels]
        table = pd.DataFrame(labels, columns=["response", "term"])
        table["estimate"] = np.where(np.isnan(std_errors), np.nan, estimates)
        table["std_error"] = np.nan if self._withholds_std_errors() else std_errors

        is_needed = free.to_formula.any(axis=1)
        return table[is_needed].reset_index(drop=True)

    def to_frame(self, level: float | str | None = "auto") -> pd.DataFrame:
        """The bounds and their confidence interval, as a table with one row.

        Args:
            level: That of `conf_int`, or None for no interval. "auto" means 0.95, or None for a
                model so large that this would take many seconds.

        Returns:
            The columns `target`, `lower` and `upper`. With an interval come `ci_lower` and
            `ci_upper`, and for a point estimate its `std_error`.
        """
        if level == "auto":
            level = 0.95 if self._has_draws or self._inference_is_quick else None

        row = {"target": targets.label(self._spec.target), "lower": self.lower, "upper": self.upper}
        has_sampling_error = self._has_draws or not self._spec.cells.is_population
        if level is None or not has_sampling_error:
            return pd.DataFrame([row])

        level = intervals.checked_level(level)
        try:
            ends = self._interval(level, self._default_kind)
        except intervals.NO_INTERVAL as error:
            warn(f"No confidence interval. {error}")
            ends = (np.nan, np.nan)
        row["ci_lower"], row["ci_upper"] = ends

        if self._spec.is_point_estimate and self._inference_is_quick:
            with suppress(*intervals.NO_INTERVAL):
                target = target_row(self._fit.target, self._fit.bases, self._fit.stats.share)
                std_error = self._std_errors(target[None])[0]
                row["std_error"] = np.nan if self._withholds_std_errors() else std_error
        return pd.DataFrame([row])

    def notes(self) -> list[str]:
        """Sentences on whether the model fits, and on what the interval leaves out."""
        notes = []
        if self._spec.is_point_estimate:
            notes.append("A point estimate: ranges and shapes play no part.")

        is_inexact = self._spec.method == "bounds" and self.criterion > 0
        if is_inexact:
            notes.append(
                f"No responses match every moment (least loss {self.criterion:.3g}). The bounds "
                "are over the best fits, so their width says little about precision."
            )
        notes += self._notes_on_test(is_inexact)

        if self._has_draws and self._why_no_bootstrap:
            notes.append(withheld_sentence("The bootstrap interval", self._why_no_bootstrap))
        elif self._has_draws:
            n_failed = bootstrap.count_failures(self.draws)
            notes.append(
                f"The 95% interval is from {len(self.draws)} bootstrap draws, of which {n_failed} "
                "failed. It has no coverage guarantee; conf_int(kind='conditional') is safer."
            )
        return notes

    def responses(self, at: ArrayLike | None = None) -> pd.DataFrame:
        """Responses that attain each bound, averaged over the covariates. Others may do so too.

        Args:
            at: Values of u. By default, 200 evenly spaced ones.

        Returns:
            The columns `u`, `m0_lower`, `m1_lower`, `m0_upper` and `m1_upper`.
        """
        u = _unit_points(at)
        fit = self._fit
        solutions = {"lower": fit.solution.at_lower, "upper": fit.solution.at_upper}

        columns = {"u": u}
        for end, coefficients in solutions.items():
            parts = split_coefficients(coefficients, fit.bases)
            for d, basis in enumerate(fit.bases):
                mean_loadings = fit.stats.share @ basis.loadings(parts[d])
                columns[f"m{d}_{end}"] = basis.curves(u) @ mean_loadings * self._spec.cells.y_unit
        return pd.DataFrame(columns)

    def weights(self, at: ArrayLike | None = None) -> pd.DataFrame:
        """The average weights on m0 and m1: the target's, and then each estimand's.

        An estimand E[s(D, Z) Y] has w0 = E[s(0, Z) 1[u > p]] and w1 = E[s(1, Z) 1[u <= p]].

        Args:
            at: Values of u. By default, 200 evenly spaced ones.

        Returns:
            The columns `estimand`, `u`, `w0` and `w1`, with a row for each estimand and u.
        """
        u = _unit_points(at)
        fit = self._fit
        share = fit.stats.share
        names = [targets.label(self._spec.target)]
        for estimands in self._spec.estimands:
            names += estimands.names

        columns = {"estimand": np.repeat(names, len(u)), "u": np.tile(u, len(names))}
        for d in (0, 1):
            by_point = []
            for point in u:
                of_target = share @ fit.target.at(np.full(len(share), point), d)
                chooses_d = (point <= fit.propensity) == d
                of_estimands = (share * chooses_d) @ fit.ivlike_weights[d]
                by_point.append([of_target, *of_estimands])
            columns[f"w{d}"] = np.transpose(by_point).ravel()
        return pd.DataFrame(columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the `responses` over the target's weight, with the bounds in a strip above.

        Args:
            ax: The axes to draw on. By default, those of a new figure.

        Returns:
            Those axes.
        """
        ax = axes(ax, "Resistance to treatment, u", self._y_name)
        responses = self.responses()
        for d in (0, 1):
            for end, dashes in (("lower", "--"), ("upper", "-")):
                label = f"m{d} at the {end} bound"
                ax.plot(MIDPOINTS, responses[f"m{d}_{end}"], color=f"C{d}", ls=dashes, label=label)

        weight_ax = ax.twinx()
        target_weight = self.weights().w1[: len(MIDPOINTS)]
        weight_ax.fill_between(MIDPOINTS, target_weight, step="mid", color="grey", alpha=0.2, lw=0)
        weight_ax.set_ylabel("Target's weight on m1 (shaded)")

        ax.legend()
        self._plot_interval(ax.inset_axes((0, 1.1, 1, 0.05), yticks=[], ylim=(0, 1)))
        return ax

    def _plot_interval(self, strip: "Axes") -> None:
        row = self.to_frame().iloc[0]
        bounds = [self.lower, self.upper]
        strip.plot(bounds, [0.5, 0.5], color="black", marker="|", ms=9, lw=3, solid_capstyle="butt")
        title = f"{row.target}: [{self.lower:.3g}, {self.upper:.3g}]"

        if not np.isnan(row.get("ci_lower", np.nan)):
            title += f", 95% interval [{row.ci_lower:.3g}, {row.ci_upper:.3g}]"
            ends = np.array([row.ci_lower, row.ci_upper])
            strip.update_datalim([(end, 0.5) for end in ends])
            strip.autoscale_view(scaley=False)
            # An infinite end is shaded to the edge, so the edges are fixed first.
            edges = strip.set_xlim(strip.get_xlim())
            strip.axvspan(*ends.clip(*edges), color="C2", alpha=0.3, lw=0)
        elif not self._spec.cells.is_population:
            title += ", without its sampling error"
        strip.set_title(escape_mathtext(title), fontsize="medium")

    def _notes_on_test(self, is_inexact: bool) -> list[str]:
        missing = "No test" if self._has_draws else "No test and no interval"
        if not self._inference_is_quick:
            return [
                f"{missing} yet, since a model this large needs some time. Ask for "
                "conf_int() and specification_test."
            ]
        try:
            if self._inference.reason:
                return [withheld_sentence(WITHHELD_TOGETHER, self._inference.reason)]
            test = self.specification_test
        except intervals.NO_INTERVAL as error:
            return [f"{missing}. {error}"]

        from ivlab.methods.mte.core.variance import RANDOM_GROUPS

        notes = []
        if test.df and self._spec.method == "gmm":
            notes.append(f"The moments disagree by Hansen's J({test.df}) = {test.statistic:.3g}.")
        elif test.df and not is_inexact:
            notes.append("The ranges or shapes worsen the fit.")
        if test.df or is_inexact:
            notes.append(intervals.misfit_verdict(test))
        if self._sampling_error.is_approximate:
            notes.append(
                f"For speed, the variance is estimated from {RANDOM_GROUPS:,} random groups of "
                "the rows or clusters."
            )
        if isinstance(self._spec.propensity, GivenPropensity):
            notes.append("The interval takes the given propensity as known.")
        return notes

    @property
    def _has_draws(self) -> bool:
        return len(self.draws) > 0

    @property
    def _why_no_bootstrap(self) -> str | None:
        """The draws estimate the variance of two bounds, which is singular on two units."""
        cells = self._spec.cells
        if cells.is_population or cells.effective_units > 2 + COUNT_ROUNDING:
            return None

        units = "rows" if cells.n_clusters is None else "clusters"
        return (
            f"the variance of two bounds needs more {units} than that, and these count as "
            f"{cells.effective_units:.3g}, given their weights"
        )

    @property
    def _default_kind(self) -> str:
        return "backward" if self._has_draws else "conditional"

    @property
    def _inference_is_quick(self) -> bool:
        """Whether inference takes a few seconds at most, or has been asked for already."""
        n_coefficients = self._fit.n_coefficients
        n_moments = self._fit.n_estimands or n_coefficients  # a regression has no estimands
        n_cells = max(len(self._fit.propensity), MIN_CELLS_CHARGED)
        work = n_cells * (n_moments * n_coefficients + FIXED_WORK_PER_CELL)

        is_small = n_coefficients <= MAX_UNASKED_COEFFICIENTS and work <= MAX_UNASKED_WORK
        return is_small or bool(self._intervals) or self._spec.cells.is_population

    @cached_property
    def _sampling_error(self) -> "SamplingError":
        from ivlab.methods.mte.sampling import SamplingError

        return SamplingError(self._spec, self._fit)

    @cached_property
    def _inference(self) -> intervals.Inference:
        return intervals.Inference(self._sampling_error.system, self._spec.cells.effective_units)

    @cached_property
    def _intervals(self) -> dict[tuple[float, str], tuple[float, float]]:
        """The intervals that tests have been inverted for so far, by level and kind."""
        return {}

    def _std_errors(self, functionals: Array) -> Array:
        """Those of functionals @ (all the coefficients), in the outcome's units."""
        point = self._fit.to_free(self._fit.solution.at_lower)
        std_errors = self._sampling_error.std_errors(point, self._fit.to_free(functionals))
        return self._spec.cells.y_unit * std_errors

    def _withholds_std_errors(self) -> bool:
        """Whether the moments' variance cannot be valid. A warning then gives the reason."""
        system = self._sampling_error.system
        if system.clusters is not None and system.clusters <= system.random_rows:
            reason = f"{system.clusters} clusters are too few for {system.random_rows} moments"
        else:
            reason = self._inference.reason or ""

        if reason:
            warn(withheld_sentence("Each standard error", reason))
        return bool(reason)

    def _interval(self, level: float, kind: str) -> tuple[float, float]:
        if kind in bootstrap.KINDS:
            return self._bootstrap_interval(level, kind)
        if self._inference.reason:
            warn(withheld_sentence("The confidence interval", self._inference.reason))
            return np.nan, np.nan

        if (level, kind) not in self._intervals:
            self._intervals[level, kind] = self._inverted_test(level, kind)
        return self._intervals[level, kind]

    def _bootstrap_interval(self, level: float, kind: str) -> tuple[float, float]:
        if not self._has_draws:
            raise InputError(f"kind={kind!r} needs draws: call mte_bounds with bootstrap=200.")
        if self._why_no_bootstrap:
            warn(withheld_sentence("The bootstrap interval", self._why_no_bootstrap))
            return np.nan, np.nan

        rate = np.sqrt(self.tuning["bootstrap_size"] / self.rows_used)
        low, high = bootstrap.bootstrap_interval(self._fit.bounds, self.draws, rate, level, kind)
        return float(low), float(high)

    def _inverted_test(self, level: float, kind: str) -> tuple[float, float]:
        """The accepted values, cut to what the ranges allow and widened to contain the bounds."""
        unit = self._sampling_error.scale * self._spec.cells.y_unit
        ends = unit * np.array(self._inference.ends(level, kind))
        low, high = ends.clip(*self._spec.target_limits(self._fit.target))
        return float(min(low, self.lower)), float(max(high, self.upper))

    def _model(self) -> str:
        line = f"{targets.label(self._spec.target)} of {self._spec.cells.d_name} on {self._y_name}"
        if self._spec.is_point_estimate:
            line += f" = {self.lower:.5g}"
        else:
            line += f" in [{self.lower:.5g}, {self.upper:.5g}]"

        for role, column in self._roles.items():
            if column:
                line += f", {role} {column}"
        return line

    def _choices(self) -> list[str]:
        choices = super()._choices()

        weights = self._roles["weighted by"]
        if weights and self._weights_type == "frequency":
            choices.append(f"Each row counts as often as its frequency weight in {weights}.")

        m0, m1, _ = self._spec.restrictions
        cells = self._spec.cells
        range_of_y = (cells.y.min(), cells.y.max())
        if not self._spec.is_point_estimate and range_of_y in (m0.limits, m1.limits):
            low, high = cells.y_unit * np.array(range_of_y)
            choices.append(
                f"The range of {self._y_name} in the data, {low:.5g} to {high:.5g}, limits the "
                "responses. Give m0_range and m1_range for other limits."
            )
        return choices

    def _sections(self) -> list[str]:
        tables = [self.to_frame().rename(columns=intervals.HEADINGS).dropna(axis=1)]
        if self._spec.is_point_estimate and self._inference_is_quick:
            with suppress(*intervals.NO_INTERVAL):  # the notes say why
                tables.append(self.coefficients())

        fit = self._fit
        sizes = (
            f"{len(self._spec.cells.counts):,} distinct rows, "
            f"{fit.n_coefficients} coefficients, {fit.n_estimands} IV-like moments; "
            f"propensity from {fit.propensity.min():.3g} to {fit.propensity.max():.3g}."
        )
        return [*map(text_table, tables), "\n".join([sizes, *self.notes()])]


def _unit_points(at: ArrayLike | None) -> Array:
    return MIDPOINTS if at is None else checks.unit_points("at", at)
