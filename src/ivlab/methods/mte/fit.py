"""`mte_bounds`: checks a specification, solves it, and bootstraps it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from numpy.typing import ArrayLike

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.methods.mte import estimands, formulas, targets
from ivlab.methods.mte.bootstrap import bootstrap_draws
from ivlab.methods.mte.cells import CellData, collapse, distinct
from ivlab.methods.mte.core.programs import LOSSES, Criterion
from ivlab.methods.mte.core.propensity import LINKS
from ivlab.methods.mte.core.shapes import SHAPES, Restriction
from ivlab.methods.mte.equality_constraints import shared_terms
from ivlab.methods.mte.model import METHODS, POINT_METHODS, REGRESSION_METHODS, MteModel
from ivlab.methods.mte.propensity import FittedPropensity, GivenPropensity
from ivlab.methods.mte.result import MteBounds
from ivlab.methods.mte.terms import ResponseTerms
from ivlab.numerics.linalg import Array

# 0, 1 and the first 25 points of van der Corput's sequence: the grid of R's ivmte.
DEFAULT_GRID = np.setdiff1d(np.arange(33), [7, 11, 15, 23, 27, 31]) / 32

# Each function that can be restricted, as a combination of m0 and m1.
SIGNS = {"m0": (1, 0), "m1": (0, 1), "mte": (-1, 1)}

MAX_U_POINTS = 5000  # a shape is imposed through a square matrix of this order
MAX_BOOTSTRAP_SIZE = 10**7  # unless the sample itself is larger
MIN_BOOTSTRAP_SIZE = 10

Shape = str | Sequence[str] | None
Range = tuple[float | None, float | None] | None


def mte_bounds(
    data: pd.DataFrame,
    *,
    y: str,
    d: str,
    propensity: str,
    m0: str,
    m1: str,
    ivlike: estimands.IvLike = None,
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
    weights_type: str = "sampling",
    bootstrap: int = 0,
    bootstrap_size: int | None = None,
    seed: int = 0,
    clusters: str | None = None,
    equal: str | Sequence[str] | None = None,
) -> MteBounds:
    """Bound a treatment effect, as Mogstad, Santos and Torgovitsky (2018) do.

    A person takes the treatment if their resistance u, which is uniform on [0, 1], is at most the
    propensity. The responses m0(u, x) and m1(u, x) are the mean outcomes without and with the
    treatment. The bounds are the least and greatest value of the target over the responses that
    obey the ranges and shapes, and that match the moments as well as any do, up to a tolerance.
    This is the estimator in Section S3 of the paper's supplement.

    Args:
        data: A row per person, or a table from `mte_population`.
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
        shapes_on: "values" on u_grid, or Bernstein "coefficients" (Section S2 of the supplement),
            which is stricter.
        u_grid: The values of u at which ranges and shapes hold. By default, ivmte's 27.
        method: "bounds" or "gmm" from ivlike; "regression_bounds" or "regression" without.
        loss: "l1", "sup" or "quadratic". By default "l1", or "quadratic" for a regression.
        tolerance: How far the loss may exceed its least value. A regression's leaves out the
            noise that no responses could fit.
        tolerance_kind: "relative" to the least loss, or "additive", as in the paper.
        moment_scale: Coefficients enter the loss per "range" of their regressor, or "raw".
        weights: A column of weights, or the probabilities of a table from `mte_population`.
        weights_type: "sampling", or "frequency" for counts of repeated rows.
        bootstrap: The number of bootstrap draws.
        bootstrap_size: The rows in each draw. By default, as many as the data have.
        seed: Seeds the bootstrap.
        clusters: A column of labels. Intervals, tests and bootstrap draws treat each as one unit.
        equal: Terms that have the same coefficient in m0 and m1, such as "x".

    Returns:
        The bounds, with their confidence intervals and the responses that attain them.

    Examples:
        Nonparametric bounds on the average effect, in a population where it is 0.2:

        >>> import ivlab
        >>> import pandas as pd
        >>> design = pd.DataFrame({"z": [0, 1], "probability": 0.5, "propensity": [0.2, 0.7]})
        >>> data = ivlab.mte_population(
        ...     design, m0=lambda u, rows: 0.6 - 0.4 * u, m1=lambda u, rows: 0.9 - 0.6 * u
        ... )
        >>> result = ivlab.mte_bounds(
        ...     data,
        ...     y="y",
        ...     d="d",
        ...     propensity="z",
        ...     m0="steps(u)",
        ...     m1="steps(u)",
        ...     ivlike="saturated",
        ...     weights="probability",
        ... )
        >>> round(result.lower, 3), round(result.upper, 3)
        (-0.005, 0.495)
    """
    checks.choice("link", link, [*LINKS, "given"])
    checks.choice("method", method, METHODS)
    is_regression = method in REGRESSION_METHODS
    if not loss:
        loss = "quadratic" if is_regression else "l1"
    checks.choice("loss", loss, LOSSES)
    checks.choice("shapes_on", shapes_on, ("values", "coefficients"))
    checks.choice("tolerance_kind", tolerance_kind, ("relative", "additive"))
    checks.choice("moment_scale", moment_scale, ("range", "raw"))
    tolerance = checks.positive("tolerance", tolerance, zero=True)
    n_draws = checks.whole("bootstrap", bootstrap, 0, checks.MAX_DRAWS)
    seed = checks.whole("seed", seed, 0)
    grid = _checked_grid(u_grid)

    parsed = _parse_formulas(y, d, propensity, m0, m1, ivlike, link=link, method=method)
    target_columns = targets.checked_columns(target, parsed.columns["propensity"])
    variables = parsed.columns | {"target": target_columns}
    cells = collapse(data, y, d, variables, weights, weights_type, clusters)
    frame = cells.frame
    n_rows = int(cells.counts.sum())
    draw_size = _checked_draw_size(bootstrap_size, n_rows)

    terms = [
        ResponseTerms.from_formula(parsed.m0, frame, "m0"),
        ResponseTerms.from_formula(parsed.m1, frame, "m1"),
    ]
    covariate_cells, _ = distinct([frame[name] for name in parsed.covariates], len(frame))
    model = MteModel(
        cells=cells,
        propensity=_propensity_model(parsed.propensity, frame, link),
        terms=terms,
        estimands=[entry.prepare(cells, raw=moment_scale == "raw") for entry in parsed.ivlike],
        target=target,
        restrictions=[
            _restriction("m0", m0_shape, m0_range, cells, terms, method),
            _restriction("m1", m1_shape, m1_range, cells, terms, method),
            _restriction("mte", mte_shape, mte_range, cells, terms, method),
        ],
        covariate_cells=covariate_cells,
        grid=grid if shapes_on == "values" else None,
        method=method,
        criterion=_criterion(loss, tolerance, tolerance_kind, cells),
        shared_terms=shared_terms(equal, terms),
    )

    fit = model.fit(cells.counts)
    if isinstance(model.propensity, FittedPropensity) and not cells.is_population:
        model.propensity.warn_if_weak(cells, set(parsed.covariates))

    tuning: dict[str, object] = {"method": method, "link": link}
    if not model.is_point_estimate:
        tuning.update(
            loss=loss, tolerance=tolerance, tolerance_kind=tolerance_kind, shapes_on=shapes_on
        )
    if model.shared_terms:
        tuning.update(equal=sorted(model.shared_terms))
    if n_draws:
        tuning.update(bootstrap=n_draws, bootstrap_size=draw_size, seed=seed)

    return MteBounds(
        lower=float(fit.bounds[0]),
        upper=float(fit.bounds[1]),
        criterion=float(fit.solution.least_loss * _loss_unit(loss, cells)),
        draws=bootstrap_draws(model, n_draws, draw_size, seed),
        tuning=tuning,
        rows_used=n_rows,
        rows_dropped=cells.rows_dropped,
        _y_name=y,
        _roles={"weighted by": weights, "clustered by": clusters},
        _weights_type=weights_type,
        _spec=model,
        _fit=fit,
    )


@dataclass(frozen=True)
class _ParsedFormulas:
    """The arguments that name columns, before they meet the data.

    Attributes:
        propensity: Its formula, or the name of its column if it is given.
        m0: The untreated response.
        m1: The treated response.
        ivlike: The estimands. A regression method has none.
        columns: The columns that each of these four needs.
        covariates: The columns in either response.
    """

    propensity: SimpleFormula | str
    m0: SimpleFormula
    m1: SimpleFormula
    ivlike: list[estimands.RegressionSpec | estimands.SaturatedSpec]
    columns: dict[str, list[str]]
    covariates: list[str]


def _parse_formulas(
    y: str,
    d: str,
    propensity: str,
    m0: str,
    m1: str,
    ivlike: estimands.IvLike,
    *,
    link: str,
    method: str,
) -> _ParsedFormulas:
    is_regression = method in REGRESSION_METHODS
    if is_regression and ivlike:
        raise InputError(f"method={method!r} uses no IV-like estimands. Leave ivlike out.")

    responses = {"m0": formulas.parse(m0, "m0"), "m1": formulas.parse(m1, "m1")}
    choice_model: SimpleFormula | str
    if link == "given":
        choice_model = propensity
        columns = {"propensity": [propensity]}
    else:
        choice_model = formulas.parse(propensity, "propensity")
        columns = {"propensity": formulas.variables(choice_model, "propensity")}
    for role, formula in responses.items():
        columns[role] = [name for name in formulas.variables(formula, role) if name != "u"]

    for role, names in columns.items():
        endogenous = {y, d} & set(names)
        if endogenous:
            raise InputError(f"{role} cannot depend on {endogenous.pop()!r}. Leave it out.")

    covariates = sorted({*columns["m0"], *columns["m1"]})
    exogenous = sorted({*covariates, *columns["propensity"]})
    entries = [] if is_regression else estimands.parse(ivlike, d, exogenous)
    columns["ivlike"] = []
    for entry in entries:
        columns["ivlike"] += entry.variables
    if y in columns["ivlike"]:
        raise InputError(f"ivlike cannot depend on {y!r}. Give right-hand sides alone.")

    return _ParsedFormulas(
        choice_model, responses["m0"], responses["m1"], entries, columns, covariates
    )


def _checked_grid(u_grid: ArrayLike | None) -> Array:
    if u_grid is None:
        return DEFAULT_GRID
    grid = np.unique(checks.unit_points("u_grid", u_grid))
    if len(grid) < 2:
        raise InputError("u_grid must list at least two values of u.")
    if len(grid) > MAX_U_POINTS:
        raise InputError(f"u_grid has {len(grid):,} values and the limit is {MAX_U_POINTS:,}.")
    return grid


def _checked_draw_size(bootstrap_size: int | None, n_rows: int) -> int:
    if bootstrap_size is None:
        return n_rows
    return checks.whole(
        "bootstrap_size", bootstrap_size, MIN_BOOTSTRAP_SIZE, max(n_rows, MAX_BOOTSTRAP_SIZE)
    )


def _propensity_model(
    propensity: SimpleFormula | str, frame: pd.DataFrame, link: str
) -> FittedPropensity | GivenPropensity:
    if isinstance(propensity, SimpleFormula):
        return FittedPropensity.from_formula(propensity, frame, link)
    return GivenPropensity.from_column(frame[propensity])


def _loss_unit(loss: str, cells: CellData) -> float:
    """What a loss of 1 within the model comes to in the outcome's own units."""
    return cells.y_unit**2 if loss == "quadratic" else cells.y_unit


def _criterion(loss: str, tolerance: float, tolerance_kind: str, cells: CellData) -> Criterion:
    if tolerance_kind == "relative":
        return Criterion(loss, relative=tolerance)
    return Criterion(loss, additive=tolerance / _loss_unit(loss, cells))


def _restriction(
    name: str,
    shape: Shape,
    limits: Range,
    cells: CellData,
    terms: Sequence[ResponseTerms],
    method: str,
) -> Restriction:
    """Check the arguments `<name>_shape` and `<name>_range`, and express them in `y_unit`s."""
    if shape is None:
        shapes = []
    elif isinstance(shape, list | tuple):
        shapes = list(shape)
    else:
        shapes = [shape]

    if method in POINT_METHODS and (shapes or limits is not None):
        raise InputError(f"method={method!r} cannot restrict {name}. Ask for bounds instead.")
    for shape_name in shapes:
        checks.choice(f"{name}_shape", shape_name, SHAPES)

    signs = SIGNS[name]
    has_steps = any(terms[d].has_steps for d in (0, 1) if signs[d])
    if has_steps and {"concave", "convex"} & set(shapes):
        raise InputError(f"{name}_shape: steps(u) cannot be concave or convex. Use bs(u, knots).")

    if limits is not None:
        low, high = checks.interval(f"{name}_range", limits, point=True)
        scaled_limits = (low / cells.y_unit, high / cells.y_unit)
    elif name == "mte":
        scaled_limits = (-np.inf, np.inf)
    else:
        scaled_limits = (cells.y.min(), cells.y.max())
    return Restriction(signs, scaled_limits, tuple(map(str, shapes)))
