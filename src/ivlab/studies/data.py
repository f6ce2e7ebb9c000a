"""A study's tidy data, and its first stage."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job, Settings
from ivlab.errors import ArgumentError, InputError, IvlabError, IvlabWarning
from ivlab.inputs.column_types import categories, codes_of, is_categorical, numbers, parsed
from ivlab.inputs.columns import complete_rows, plain
from ivlab.inputs.expressions import filter_rows
from ivlab.inputs.sample import Sample, checked_sample
from ivlab.numerics import weighted
from ivlab.numerics.bases import flexible_basis
from ivlab.numerics.linalg import Array, least_squares
from ivlab.reading import CODES, folded, mentioned_in
from ivlab.reading.table import read_rows

ROLES = ("y", "x", "z", "controls", "absorb", "weights", "clusters")
NUMERIC = ("y", "x", "weights", "truth")
FORMULAS = ("propensity", "m0", "m1", "ivlike")
CODE_OF = "code of "  # starts the name of the column that holds a labelled column's codes


def roles(settings: Settings) -> dict[str, Any]:
    return {role: settings[role] for role in ROLES if role in settings}


def quiet_sample(data: pd.DataFrame, settings: Settings) -> Sample:
    """The tidy step has noted the warnings already."""
    with warnings.catch_warnings(action="ignore", category=IvlabWarning):
        return checked_sample(data, **roles(settings))


def inner_grid(sample: Sample, values: Array, tail: float, points: int) -> Array:
    """Without the tails, unless nearly every row has the same value."""
    low, high = weighted.quantile(values, sample.weights, [tail, 1 - tail])
    return np.linspace(*(low, high, points) if low < high else (values.min(), values.max(), points))


def is_binary(sample: Sample) -> bool:
    return len(np.unique(sample.x)) == 2


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def own_formulas(settings: Settings) -> list[str]:
    mte = settings.get("settings", {}).get("mte", {})
    return list(_texts([mte.get(key) for key in FORMULAS]))


class Notes(list[tuple[str, str]]):
    """What each step warned of, or why it does not apply."""

    @contextmanager
    def of(self, step: str, failure: str | None = "Not applied.") -> Iterator[None]:
        """A refusal is noted after the words `failure`. Without them, it stays an error."""
        with warnings.catch_warnings(record=True, action="always", category=IvlabWarning) as caught:
            try:
                yield
            except IvlabError as error:
                if not failure or isinstance(error, ArgumentError):
                    raise
                self.append((step, f"{failure} {error}"))
        self.extend((step, str(each.message)) for each in caught if each.category is IvlabWarning)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self, columns=["step", "note"], dtype=str)


def _stored(column: pd.Series, role: str) -> dict[str, Any]:
    """Parquet keeps only categories of text, and none of a frame's `attrs`."""
    name = str(column.name)
    if role in NUMERIC:
        return {name: numbers(column, role)}
    if column.dtype.kind in "biuf":
        return {name: column.to_numpy(float)}
    if role in ("z", "controls") and not is_categorical(column, role):
        return {name: numbers(column, role)}
    labels = categories(column.dropna())
    text = pd.Series(labels.rename_categories(str), column.dropna().index).reindex(column.index)
    codes = {CODE_OF + name: parsed(column).to_numpy()} if codes_of(column) else {}
    return {name: text.array, **codes}


def with_codes(data: pd.DataFrame) -> pd.DataFrame:
    """The tidy data, with its labelled columns as `read_table` gives them."""
    codes = {}
    for name in [name for name in data if CODE_OF + name in data]:
        pairs = data[[name, CODE_OF + name]].dropna().drop_duplicates()
        codes[name] = dict(pairs.itertuples(index=False))
    data = data.drop(columns=[CODE_OF + name for name in codes])
    data.attrs[CODES] = codes
    return data


def tidy_table(path: Any, settings: Settings) -> pd.DataFrame:
    """The columns that the study names, on the rows that count."""
    wanted = roles(settings) | {"truth": settings.get("truth")}
    formulas = own_formulas(settings)
    needed = mentioned_in([*_texts(wanted), settings.get("filter", ""), *formulas])
    data = read_rows(path, needed, **settings.get("read", {}))
    if "filter" in settings:
        data = filter_rows(data, settings["filter"], "filter")
    chosen, columns = complete_rows(data, wanted)[0], dict[str, Any]()
    for role in sorted(chosen, key=lambda role: role not in NUMERIC):
        for column in chosen[role]:
            columns |= {} if column.name in columns else _stored(column, role)
    rows, taken = chosen["y"][0].index, set(map(folded, columns))
    for name in filter(mentioned_in(formulas), data.columns[~data.columns.duplicated(False)]):
        if folded(name) not in taken:
            column = plain(data[name].loc[rows])
            labels = is_categorical(column.dropna(), "settings.mte")
            columns |= _stored(column, "labels") if labels else {name: parsed(column).to_numpy()}
    table = pd.DataFrame(columns, index=rows)
    checked_sample(table, **roles(settings))
    return table


def tidy(job: Job) -> None:
    notes = Notes()
    try:
        with notes.of("Data", failure=None):
            table = tidy_table(job.inputs["file"][0], job.settings)
    except IvlabError as error:
        raise InputError(f"Study {job.settings['name']!r}: {error}") from None
    job.write("data", table)
    job.write("notes", notes.to_frame())


def first_stage(job: Job) -> None:
    """The mean of x given each instrument in turn, and their joint strength given the controls."""
    sample = quiet_sample(job.read("data"), job.settings)
    root, curves = np.sqrt(sample.weights), []
    x = root * sample.residualizer.at_reference(sample.x)
    for name, z in zip(sample.z_names, sample.instruments.T, strict=True):
        basis = flexible_basis(z, 6)
        grid = getattr(basis, "levels", inner_grid(sample, z, 0.01, 50))
        mean = basis(grid) @ least_squares(
            root[:, None] * sample.residualizer.at_reference(basis(z)), x
        )
        curves.append(pd.DataFrame({"instrument": name, "z": grid, "mean_x": mean}))
    clusters = sample.residualizer.n_clusters if sample.roles["clusters"] else 0
    facts = {"F": sample.strength[0], "rows": sample.rows, "clusters": clusters}
    facts["binary_x"] = is_binary(sample)
    job.write("first_stage", pd.concat(curves).assign(**facts))
