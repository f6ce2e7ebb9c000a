"""A study's tidy data: the columns that it names, on the rows that count, in types Parquet keeps.

A *role* is the part that a column plays, such as y or clusters. A *labelled* column, as from Stata
or SPSS, has both text and numeric codes. Parquet keeps only categories of text, and none of a
frame's `attrs`, so the codes are stored in a second column, and `with_codes` puts them back.

A role may hold a term, such as log(wage). It is computed once, and stored as a column of that name.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.artifacts.job import Job, Settings
from ivlab.errors import InputError, IvlabError, IvlabWarning
from ivlab.inputs.column_types import categories, codes_of, is_categorical, numbers, parsed
from ivlab.inputs.columns import ColumnsByRole, complete_rows, refuse_left_out, with_plain_dtype
from ivlab.inputs.expressions import filter_rows
from ivlab.inputs.sample import Sample, checked_sample
from ivlab.inputs.terms import source_columns
from ivlab.numerics import weighted
from ivlab.numerics.bases import IndicatorBasis, flexible_basis
from ivlab.numerics.linalg import Array, least_squares
from ivlab.reading import CODES, LEFT_OUT, folded, mentioned_in
from ivlab.reading.table import read_rows
from ivlab.studies.notes import Notes

ROLES = ("y", "x", "z", "controls", "absorb", "weights", "clusters")
NUMERIC_ROLES = ("y", "x", "weights", "truth")
FORMULAS = ("propensity", "m0", "m1", "ivlike")  # the arguments of `mte_bounds` that name columns
CODE_PREFIX = "code of "  # starts the name of the column that holds a labelled column's codes
FIRST_STAGE_SIZE = 6  # splines in an instrument; one with no more values gets their indicators


def roles(settings: Settings) -> dict[str, Any]:
    """The study's column names or terms, by role.

    The covariates under `vary_with` join the controls, since the instruments may be valid only
    given them.
    """
    by_role = {role: settings[role] for role in ROLES if role in settings}
    if listed(settings, "vary_with"):
        controls = listed(settings, "controls") + listed(settings, "vary_with")
        by_role["controls"] = list(dict.fromkeys(controls))
    return by_role


def listed(settings: Settings, key: str) -> list[str]:
    """The names under a key that holds one name or a list, or is absent."""
    return list(_strings_in(settings.get(key)))


def model_arguments(settings: Settings) -> dict[str, Any]:
    """The keyword arguments that every method takes: the roles, and what the weights mean."""
    return roles(settings) | {"weights_type": settings.get("weights_type", "sampling")}


def quiet_sample(data: pd.DataFrame, settings: Settings) -> Sample:
    """The checked sample, without its warnings, which the tidy step has noted already."""
    with warnings.catch_warnings(action="ignore", category=IvlabWarning):
        return checked_sample(data, **model_arguments(settings))


def inner_grid(sample: Sample, values: Array, tail: float, points: int) -> Array:
    """Evenly spaced points between the weighted `tail` and 1 - `tail` quantiles of the values.

    If those are equal, because nearly every row has the same value, the whole range is used.
    """
    low, high = weighted.quantile(values, sample.weights, [tail, 1 - tail])
    if low < high:
        return np.linspace(low, high, points)
    return np.linspace(values.min(), values.max(), points)


def is_binary(sample: Sample) -> bool:
    """Whether the regressor has just two values, and so is a treatment."""
    return len(np.unique(sample.x)) == 2


def _strings_in(value: object) -> Iterator[str]:
    """Every string in a setting, however deep in lists and in dictionaries' values."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _strings_in(list(value.values()))
    elif isinstance(value, list):
        for part in value:
            yield from _strings_in(part)


def user_formulas(settings: Settings) -> list[str]:
    """The formulas under the study's settings.mte, which may name columns that have no role."""
    mte_settings = settings.get("settings", {}).get("mte", {})
    return list(_strings_in([mte_settings.get(key) for key in FORMULAS]))


def _storable(column: pd.Series, role: str) -> dict[str, ArrayLike]:
    """The column as numbers or as categories of text, by name; and its codes, if it is labelled."""
    name = str(column.name)
    if column.dtype == np.float32:  # the methods judge collinearity at a column's own precision
        return {name: column.to_numpy()}
    if role in NUMERIC_ROLES:
        return {name: numbers(column, role)}
    if column.dtype.kind in "biuf":  # Boolean, integer or floating point
        return {name: column.to_numpy(float)}
    if role in ("z", "controls") and not is_categorical(column, role):
        return {name: numbers(column, role)}

    present = column.dropna()
    labels = categories(present).rename_categories(str)
    stored = {name: pd.Series(labels, present.index).reindex(column.index).array}
    if codes_of(column):
        stored[CODE_PREFIX + name] = parsed(column).to_numpy()
    return stored


def with_codes(data: pd.DataFrame) -> pd.DataFrame:
    """The tidy data, with its labelled columns as `read_table` gives them."""
    labelled = [name for name in data if CODE_PREFIX + name in data]
    codes = {}
    for name in labelled:
        label_and_code = data[[name, CODE_PREFIX + name]].dropna().drop_duplicates()
        codes[name] = dict(label_and_code.itertuples(index=False))

    data = data.drop(columns=[CODE_PREFIX + name for name in labelled])
    data.attrs[CODES] = codes
    return data


def _role_columns(columns_by_role: ColumnsByRole, role_texts: set[str]) -> dict[str, ArrayLike]:
    """The columns and the terms that the roles name, each stored once and under that very text."""
    # Numeric roles go first, so that a column with two roles is then a number.
    numeric_roles = [role for role in columns_by_role if role in NUMERIC_ROLES]
    other_roles = [role for role in columns_by_role if role not in NUMERIC_ROLES]

    first_use: dict[str, pd.Series] = {}
    stored: dict[str, ArrayLike] = {}
    for role in numeric_roles + other_roles:
        for column in columns_by_role[role]:
            name = str(column.name)
            if name in first_use:
                _require_same_meaning(first_use[name], column, role)
            elif name in role_texts:
                first_use[name] = column
                stored |= _storable(column, role)
    return stored


def _require_same_meaning(first: pd.Series, second: pd.Series, role: str) -> None:
    """Refuse a term such as a:b, if it is a product in one role and groups in another."""
    if not np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0]):
        raise InputError(
            f"{role}: {second.name!r} stands for groups here, and for a product in another role. "
            "For groups, put every part in C()."
        )


def _formula_columns(
    data: pd.DataFrame, rows: pd.Index, formulas: list[str], stored_names: set[str]
) -> dict[str, ArrayLike]:
    """The columns that only formulas or terms name, on these rows. They may have missing values."""
    is_mentioned = mentioned_in(formulas)
    taken = {folded(name) for name in stored_names}
    unambiguous_names = data.columns[~data.columns.duplicated(keep=False)]

    for name in data.attrs.get(LEFT_OUT, {}):
        if is_mentioned(name) and folded(name) != "u":  # in a formula, u is never a column
            refuse_left_out(data, name, "settings.mte")

    columns: dict[str, ArrayLike] = {}
    for name in unambiguous_names:
        if not is_mentioned(name) or folded(name) in taken:
            continue
        column = with_plain_dtype(data[name].loc[rows])
        if is_categorical(column.dropna(), "settings.mte"):
            columns |= _storable(column, "labels")
        else:
            columns[name] = parsed(column).to_numpy()
    return columns


def tidy_table(path: Path, settings: Settings) -> pd.DataFrame:
    """Read the columns that the study names, on the rows that pass its filter and are complete."""
    names_by_role = roles(settings) | {"truth": settings.get("truth")}
    formulas = user_formulas(settings)
    is_needed = mentioned_in([*_strings_in(names_by_role), settings.get("filter", ""), *formulas])

    data = read_rows(path, is_needed, **settings.get("read", {}))
    if "filter" in settings:
        data = filter_rows(data, settings["filter"], "filter")
    columns_by_role = complete_rows(data, names_by_role)[0]
    rows = columns_by_role["y"][0].index

    role_texts = set(_strings_in(names_by_role))
    columns = _role_columns(columns_by_role, role_texts)

    # A term with a slope for each group has no one column, so the methods compute it again.
    sources = []
    for text in sorted(role_texts - set(columns)):
        sources += source_columns(text, data.columns)
    columns |= _formula_columns(data, rows, [*formulas, *sources], set(columns))

    table = pd.DataFrame(columns, index=rows)
    checked_sample(table, **model_arguments(settings))  # for its errors and warnings
    return table


def tidy(job: Job) -> None:
    """Write the tidy table and the warnings about it. An error names the study."""
    notes = Notes()
    try:
        with notes.of("Data", failure=None):
            table = tidy_table(job.inputs["file"][0], job.settings)
    except IvlabError as error:
        raise InputError(f"Study {job.settings['name']!r}: {error}") from None

    job.write_table("data", table)
    job.write_table("notes", notes.to_frame())


def first_stage(job: Job) -> None:
    """Write the mean of x given each instrument in turn, with the controls at their means.

    Every row also has the instruments' joint F statistic, and other facts for the report's head.
    """
    data = job.read("data")
    sample = quiet_sample(data, job.settings)
    residualizer = sample.residualizer
    sqrt_weights = np.sqrt(sample.weights)
    weighted_x = sqrt_weights * residualizer.at_reference(sample.x)

    curves = []
    for name, z in zip(sample.z_names, sample.instruments.T, strict=True):
        basis = flexible_basis(z, FIRST_STAGE_SIZE)
        if isinstance(basis, IndicatorBasis):
            grid = basis.levels
        else:
            grid = inner_grid(sample, z, tail=0.01, points=50)
        weighted_design = sqrt_weights[:, None] * residualizer.at_reference(basis(z))
        mean_x = basis(grid) @ least_squares(weighted_design, weighted_x)
        curves.append(pd.DataFrame({"instrument": name, "z": grid, "mean_x": mean_x}))

    table = pd.concat(curves).assign(
        F=sample.first_stage_f[0],
        rows=len(data),
        observations=sample.rows,  # more than the rows, if the weights are frequencies
        clusters=residualizer.n_clusters if sample.roles["clusters"] else 0,
        binary_x=is_binary(sample),
    )
    job.write_table("first_stage", table)
