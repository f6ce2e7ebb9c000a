"""`mte_bounds`: checks a specification, solves it, and bootstraps it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.methods.mte import estimands, formulas, targets
from ivlab.methods.mte.cells import Cells, collapse, distinct
from ivlab.methods.mte.core.programs import LOSSES, Criterion
from ivlab.methods.mte.core.propensity import LINKS
from ivlab.methods.mte.core.shapes import SHAPES, Restriction
from ivlab.methods.mte.equality_constraints import shared_terms
from ivlab.methods.mte.model import METHODS, POINT_METHODS, Model
from ivlab.methods.mte.propensity import FittedPropensity, GivenPropensity
from ivlab.methods.mte.result import MteBounds
from ivlab.methods.mte.terms import Terms

# 0, 1 and the first 25 points of van der Corput's sequence: the grid of R's ivmte.
DEFAULT_GRID = np.setdiff1d(np.arange(33), [7, 11, 15, 23, 27, 31]) / 32
SIGNS = {"m0": (1, 0), "m1": (0, 1), "mte": (-1, 1)}

Shape = str | Sequence[str] | None
Range = tuple[float | None, float | None] | None


def _restriction(
    name: str, shape: Shape, limits: Range, cells: Cells, terms: Sequence[Terms], method: str
) -> Restriction:
    shapes = tuple(shape) if isinstance(shape, list | tuple) else (shape,) * (shape is not None)
    if method in POINT_METHODS and (shapes or limits is not None):
        raise InputError(f"method={method!r} cannot restrict {name}. Ask for bounds instead.")
    for each in shapes:
        checks.choice(f"{name}_shape", each, SHAPES)
    stepped = any(part.has_steps and sign for part, sign in zip(terms, SIGNS[name], strict=True))
    if stepped and {"concave", "convex"} & set(shapes):
        raise InputError(f"{name}_shape: steps(u) cannot be concave or convex. Use bs(u, knots).")
    if limits is not None:
        low, high = np.divide(checks.interval(f"{name}_range", limits, point=True), cells.y_unit)
    else:
        low, high = (-np.inf, np.inf) if name == "mte" else (cells.y.min(), cells.y.max())
    return Restriction(SIGNS[name], (low, high), tuple(map(str, shapes)))


def mte_bounds(
    data: pd.DataFrame,
    *,
    y: str,
    d: str,
    propensity: str,
    m0: str,
    m1: str,
    ivlike: Any = None,
    target: targets.Target = "ate",
    link: str = "logit",
    m0_shape: Shape = None,
    m1_shape: Shape = None,
    mte_shape: Shape = None,
    m0_range: Range = None,
    m1_range: Range = None,
    mte_range: Range = None,
    shapes_on: str = "values",
    u_grid: ArrayLike | None = None,
    method: str = "bounds",
    loss: str | None = None,
    tolerance: float = 1e-4,
    tolerance_kind: str = "relative",
    moment_scale: str = "range",
    weights: str | None = None,
    bootstrap: int = 0,
    bootstrap_size: int | None = None,
    seed: int = 0,
    clusters: str | None = None,
    equal: str | Sequence[str] | None = None,
) -> MteBounds:
    """Bound a treatment effect (Mogstad, Santos and Torgovitsky 2018, estimator S3).

    Args:
        y: The outcome.
        d: The treatment, 0 or 1.
        propensity: A formula in instruments and covariates, or a column if link is "given".
        m0: The untreated response: a formula in covariates and u, its powers,
            bernstein(u, degree), bs(u, knots, degree) or steps(u).
        m1: The treated response, likewise.
        ivlike: The moments to match: "regressors", "regressors | instruments", "saturated",
            {"formula": ..., "components": [...], "subset": "x > 1"} or
            {"wald": "z", "start": 0, "end": 1}; or a list of these.
        target: "ate", "att", "atu", or a Late, GeneralizedLate, Policy or CustomTarget.
        link: "logit", "probit", "linear" or "given".
        m0_shape: Any of "increasing", "decreasing", "concave" and "convex", in u.
        m1_shape: The same for m1.
        mte_shape: The same for m1 - m0.
        m0_range: The lowest and highest value of m0. By default, those of y.
        m1_range: The same for m1.
        mte_range: The same for m1 - m0. By default there is none.
        shapes_on: "values" on u_grid, or Bernstein "coefficients" (S2), which is stricter.
        u_grid: The values of u at which ranges and shapes hold. By default, ivmte's 27.
        method: "bounds" or "gmm" from ivlike; "regression_bounds" or "regression" without.
        loss: "l1", "sup" or "quadratic". By default "l1", or "quadratic" for a regression.
        tolerance: How far the loss may exceed its least value. A regression's leaves out the
            noise that no responses could fit.
        tolerance_kind: "relative" to the least loss, or "additive", as in the paper.
        moment_scale: Coefficients enter the loss per "range" of their regressor, or "raw".
        weights: A column of sampling weights, or of probabilities for a population.
        bootstrap: The number of bootstrap draws.
        bootstrap_size: The rows in each draw. By default, as many as the data have.
        seed: Seeds the bootstrap.
        clusters: A column of labels. Intervals, tests and bootstrap draws treat each as one unit.
        equal: Terms that have the same coefficient in m0 and m1, such as "x".
    """
    checks.choice("link", link, [*LINKS, "given"])
    checks.choice("method", method, METHODS)
    direct = method.startswith("regression")
    loss = loss or ("quadratic" if direct else "l1")
    checks.choice("loss", loss, LOSSES)
    checks.choice("shapes_on", shapes_on, ("values", "coefficients"))
    checks.choice("tolerance_kind", tolerance_kind, ("relative", "additive"))
    checks.choice("moment_scale", moment_scale, ("range", "raw"))
    tolerance = checks.positive("tolerance", tolerance, zero=True)
    draws, seed = checks.whole("bootstrap", bootstrap, 0), checks.whole("seed", seed, 0)
    grid = DEFAULT_GRID if u_grid is None else np.unique(checks.unit_points("u_grid", u_grid))
    if len(grid) < 2:
        raise InputError("u_grid must list at least two values of u.")
    if direct and ivlike:
        raise InputError(f"method={method!r} uses no IV-like estimands. Leave ivlike out.")

    responses = {"m0": formulas.parse(m0, "m0"), "m1": formulas.parse(m1, "m1")}
    choice = None if link == "given" else formulas.parse(propensity, "propensity")
    needed = {"propensity": formulas.variables(choice, "propensity") if choice else [propensity]}
    for role, formula in responses.items():
        needed[role] = [name for name in formulas.variables(formula, role) if name != "u"]
    for role, names in needed.items():
        if endogenous := {y, d} & set(names):
            raise InputError(f"{role} cannot depend on {endogenous.pop()!r}. Leave it out.")
    covariates = sorted({*needed["m0"], *needed["m1"]})
    exogenous = sorted({*covariates, *needed["propensity"]})
    wanted = [] if direct else estimands.parse(ivlike, d, exogenous)
    needed["ivlike"] = [name for estimand in wanted for name in estimand.variables]
    if y in needed["ivlike"]:
        raise InputError(f"ivlike cannot depend on {y!r}. Give right-hand sides alone.")
    needed["target"] = targets.columns_of(target, needed["propensity"])

    cells = collapse(data, y, d, needed, weights, clusters)
    frame, rows = cells.frame, int(cells.counts.sum())
    size = rows if bootstrap_size is None else checks.whole("bootstrap_size", bootstrap_size, 10)
    terms = [Terms.split(formula, frame, role) for role, formula in responses.items()]
    asked = zip(
        SIGNS, (m0_shape, m1_shape, mte_shape), (m0_range, m1_range, mte_range), strict=True
    )
    loss_unit = cells.y_unit ** (2 if loss == "quadratic" else 1)
    slack = (tolerance, 0) if tolerance_kind == "relative" else (0, tolerance / loss_unit)
    model = Model(
        cells,
        FittedPropensity.from_formula(choice, frame, link)
        if choice
        else GivenPropensity.from_column(frame[propensity]),
        terms,
        [estimand.prepare(cells, raw=moment_scale == "raw") for estimand in wanted],
        target,
        [_restriction(*each, cells, terms, method) for each in asked],
        distinct((frame[name] for name in covariates), len(frame))[0],
        grid if shapes_on == "values" else None,
        method,
        Criterion(loss, *slack),
        shared_terms(equal, terms),
    )
    fit = model.fit(cells.counts)
    if isinstance(model.propensity, FittedPropensity) and not cells.is_population:
        model.propensity.warn_if_weak(cells, set(covariates))
    tuning: dict[str, Any] = {"method": method, "link": link}
    if method not in POINT_METHODS:
        tuning |= {"loss": loss, "tolerance": tolerance, "tolerance_kind": tolerance_kind}
        tuning |= {"shapes_on": shapes_on}
    if model.shared:
        tuning["equal"] = sorted(model.shared)
    if draws:
        tuning |= {"bootstrap": draws, "bootstrap_size": size, "seed": seed}
    return MteBounds(
        lower=float(fit.bounds[0]),
        upper=float(fit.bounds[1]),
        criterion=float(fit.solution.loss * loss_unit),
        draws=_bootstrap(model, draws, size, seed) if draws else np.empty((0, 2)),
        tuning=tuning,
        rows_used=rows,
        rows_dropped=cells.rows_dropped,
        _y_name=y,
        _roles={"weighted by": weights, "clustered by": clusters},
        _spec=model,
        _fit=fit,
    )


def _bootstrap(model: Model, draws: int, size: int, seed: int) -> np.ndarray:
    from tqdm import trange

    generator = np.random.default_rng(seed)
    steps = trange(draws, desc="Bootstrap", delay=1, mininterval=0.5, leave=False)
    bounds = np.array([model.resampled(model.cells.counts, size, generator) for _ in steps])
    if failed := np.isnan(bounds).any(axis=1).sum():
        warn(f"{failed} of {draws} bootstrap draws failed. The interval rests on the others.")
    return bounds
