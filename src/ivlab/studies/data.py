"""A study's tidy data, and its first stage."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job, Settings
from ivlab.errors import ArgumentError, InputError, IvlabError, IvlabWarning
from ivlab.methods.columns import complete_rows
from ivlab.methods.expressions import filter_rows
from ivlab.methods.sample import Sample, checked_sample
from ivlab.methods.values import is_categorical, numbers
from ivlab.numerics.bases import flexible_basis
from ivlab.numerics.linalg import least_squares
from ivlab.reading import mentioned_in
from ivlab.reading.table import read_rows

ROLES = ("y", "x", "z", "controls")
EXTRAS = ("weights", "clusters", "truth")


def roles(settings: Settings) -> dict[str, Any]:
    return {role: settings.get(role, []) for role in ROLES}


def quiet_sample(data: pd.DataFrame, settings: Settings) -> Sample:
    """The tidy step has noted the warnings already."""
    with warnings.catch_warnings(action="ignore", category=IvlabWarning):
        return checked_sample(data, **roles(settings))


class Notes(list[tuple[str, str]]):
    """What each step warned of, or why it does not apply."""

    @contextmanager
    def of(self, step: str, optional: bool = True) -> Iterator[None]:
        with warnings.catch_warnings(record=True, action="always", category=IvlabWarning) as caught:
            try:
                yield
            except IvlabError as error:
                if not optional or isinstance(error, ArgumentError):
                    raise
                self.append((step, f"Not applied. {error}"))
        self.extend((step, str(each.message)) for each in caught if each.category is IvlabWarning)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self, columns=["step", "note"], dtype=str)


def tidy(job: Job) -> None:
    settings, notes = job.settings, Notes()
    wanted = roles(settings) | {extra: settings.get(extra) for extra in EXTRAS}
    needed = mentioned_in([str(wanted), settings.get("filter", "")])
    try:
        with notes.of("Data", optional=False):
            data = read_rows(job.inputs["file"][0], needed, **settings.get("read", {}))
            if "filter" in settings:
                data = filter_rows(data, settings["filter"], "filter")
            columns = {}
            for role, chosen in complete_rows(data, wanted)[0].items():
                for column in chosen:
                    labels = role == "clusters" or (
                        role in ROLES[2:] and is_categorical(column, role)
                    )
                    kept = column.astype("category").array if labels else numbers(column, role)
                    columns[column.name] = kept
            checked_sample(pd.DataFrame(columns), **roles(settings))
    except IvlabError as error:
        raise InputError(f"Study {settings['name']!r}: {error}") from None
    job.write("data", pd.DataFrame(columns))
    job.write("notes", notes.to_frame())


def first_stage(job: Job) -> None:
    """The mean of x given each instrument in turn, and their joint strength given the controls."""
    sample = quiet_sample(job.read("data"), job.settings)
    curves = []
    for name, z in zip(sample.z_names, sample.instruments.T, strict=True):
        basis = flexible_basis(z, 6)
        grid = getattr(basis, "levels", np.linspace(np.quantile(z, 0.01), np.quantile(z, 0.99), 50))
        mean = basis(grid) @ least_squares(basis(z), sample.x)
        curves.append(pd.DataFrame({"instrument": name, "z": grid, "mean_x": mean}))
    strength = sample.strength[0]
    job.write("first_stage", pd.concat(curves).assign(F=strength, rows=sample.rows))
