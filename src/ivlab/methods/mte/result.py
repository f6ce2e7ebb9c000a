"""What `mte_bounds` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.methods import checks
from ivlab.methods.mte import targets
from ivlab.methods.mte.model import POINT_METHODS, Fit, Model, bootstrap_interval
from ivlab.methods.results import Result, axes, text_table
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIDPOINTS = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MteBounds(Result):
    """`criterion` is the least loss. `draws` has the bounds of each bootstrap draw, or NaN."""

    title: ClassVar[str] = "MTE bounds"
    lower: float
    upper: float
    criterion: float
    draws: Array
    _y_name: str
    _spec: Model
    _fit: Fit

    def conf_int(self, level: float = 0.95, kind: str = "backward") -> tuple[float, float]:
        """A bootstrap interval. No theorem says that it covers the bounds at this level."""
        checks.choice("kind", kind, ("backward", "forward"))
        if not len(self.draws):
            raise InputError("An interval needs draws: call mte_bounds with bootstrap=200, say.")
        rate = np.sqrt(self.tuning["bootstrap_size"] / self.rows_used)
        level = checks.positive("level", level, below=1)
        low, high = bootstrap_interval(self._fit.bounds, self.draws, rate, level, kind)
        return float(low), float(high)

    def to_frame(self) -> pd.DataFrame:
        row = {"target": targets.label(self._spec.target), "lower": self.lower, "upper": self.upper}
        if len(self.draws):
            row["ci_lower"], row["ci_upper"] = self.conf_int()
        return pd.DataFrame([row])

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
        return ax

    def _model(self) -> str:
        found = f"in [{self.lower:.5g}, {self.upper:.5g}]"
        found = f"= {self.lower:.5g}" if self._spec.method in POINT_METHODS else found
        effect = f"{targets.label(self._spec.target)} of {self._spec.cells.d_name}"
        return f"{effect} on {self._y_name} {found}"

    def _sections(self) -> list[str]:
        fit = self._fit
        notes = [
            f"{len(self._spec.cells.counts):,} distinct rows, "
            f"{sum(arm.size for arm in fit.arms)} coefficients, {fit.ivlike.shape[2]} IV-like "
            f"moments; propensity from {fit.propensity.min():.3g} to {fit.propensity.max():.3g}."
        ]
        if self._spec.method in POINT_METHODS:
            notes.append("A point estimate: ranges and shapes play no part.")
        elif self._spec.method == "bounds" and self.criterion > 0:
            notes.append(
                f"No responses match every moment (least loss {self.criterion:.3g}). The bounds "
                "are over the best fits, so their width says little about precision."
            )
        if len(self.draws):
            failed = np.isnan(self.draws).any(axis=1).sum()
            notes.append(
                f"The 95% interval is from {len(self.draws)} bootstrap draws, of which {failed} "
                "failed. It has no coverage guarantee."
            )
        return [text_table(self.to_frame()), "\n".join(notes)]


def _unit_points(at: Any) -> Array:
    return MIDPOINTS if at is None else checks.unit_points("at", at)
