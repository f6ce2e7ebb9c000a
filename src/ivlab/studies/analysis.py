"""What the methods of one study share: its data, roles and settings, and the tables so far."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import pandas as pd

from ivlab.artifacts.job import Settings
from ivlab.errors import ArgumentError, InputError, IvlabError
from ivlab.methods.results import Result
from ivlab.studies.data import inner_grid, model_arguments, quiet_sample
from ivlab.studies.notes import Notes

Fit = TypeVar("Fit", bound=Result)
Arguments = dict[str, Any]  # a method's keyword arguments

LEVEL = 0.95  # of the confidence intervals for bounds and functionals
# Curves are reported at so many points, without this share of each tail of x.
N_POINTS = 60
TAIL = 0.025

INTERVAL = ["ci_lower", "ci_upper"]
# Every study writes every table, with these columns. One that does not apply has no rows.
COLUMNS = {
    "curves": ["estimator", "x", "estimate", "lower", "upper"],
    "tuning": ["estimator", "tuning"],
    "linear": ["estimator", "slope", "std_error", "effective_F", "ar_lower", "ar_upper", "ar_set"],
    "functionals": ["estimator", "quantity", "a", "b", "estimate", "std_error", *INTERVAL],
    "surface": ["covariate", "curve", "others_at", "x", "estimate", "lower", "upper"],
    "surface_slopes": ["covariate", "group", "estimate", "std_error", *INTERVAL],
    "linearity": ["statistic", "df", "p_value", "line_in_band", "withheld"],
    "hausman": ["test", "statistic", "p_value"],
    "effects": ["target", "lower", "upper", *INTERVAL],
    "bounds": ["tau", "b", "x", "lower", "upper", *INTERVAL],
    "intervals": ["tau", "b", "x", "lower", "upper", *INTERVAL],
    "breakdown": [
        "finding",
        "breakdown_b",
        "per_sd_of_y",
        "ci_lower",
        "curvature",
        "ci_adjusted",
        "ci_per_sd_of_y",
    ],
}


def _succeeds(function: Callable[..., object], arguments: Arguments) -> bool:
    with warnings.catch_warnings(action="ignore"), suppress(IvlabError):
        function(**arguments)
        return True
    return False


class Analysis:
    """One study in progress. Each method reads its inputs here, and adds its rows and notes.

    Attributes:
        data: The tidy data.
        settings: The study's section of the config, with its name and the seed.
        sample: The data by role, checked. Frequency weights have repeated its rows.
        at: The values of x at which curves and bounds are reported.
        arguments: The data, the roles and `weights_type`, which every method takes.
        curve_arguments: Those and `controls_at`, for the methods that estimate a curve.
        methods_tried: The methods that have been run, with or without success.
        notes: Their warnings, automatic choices and refusals.
    """

    def __init__(self, data: pd.DataFrame, settings: Settings) -> None:
        self.data = data
        self.settings = settings
        self.sample = quiet_sample(data, settings)
        self.at = inner_grid(self.sample, self.sample.x, TAIL, N_POINTS)

        self.arguments: Arguments = {"data": data, **model_arguments(settings)}
        self.curve_arguments = self.arguments | {"controls_at": settings.get("controls_at", "mean")}

        self.methods_tried: set[str] = set()
        self.notes = Notes()
        self._parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}

    def user_options(self, method: str) -> Arguments:
        """What the user wrote under the study's settings.<method>."""
        return self.settings.get("settings", {}).get(method, {})

    def add(
        self, table: str, rows: pd.DataFrame | Mapping[str, object] | Sequence[Mapping[str, object]]
    ) -> None:
        """Append to a table in COLUMNS: a frame, a mapping of columns, or a list of rows."""
        self._parts[table].append(pd.DataFrame(rows))

    def table(self, name: str) -> pd.DataFrame:
        """The rows added so far, with exactly the table's COLUMNS."""
        parts = self._parts[name] or [pd.DataFrame()]
        return pd.concat(parts, ignore_index=True).reindex(columns=COLUMNS[name])

    def fit(
        self, title: str, method: str, function: Callable[..., Fit], arguments: Arguments
    ) -> Fit | None:
        """Run a method, with the user's options for it in place of ours, and note what it chose.

        Args:
            title: The heading for its notes.
            method: Its key under the study's settings.
            function: The method itself.
            arguments: What it is given, unless the user says otherwise.

        Returns:
            Its result, or None if the data do not suit it. A note then says why.

        Raises:
            ArgumentError: If the user's options are to blame: one of them is invalid, or the method
                succeeds without them.
        """
        options = dict(self.user_options(method))
        options.pop("taus", None)  # the study loops over these; the method takes one tau
        self.methods_tried.add(method)

        with self.notes.of(title):
            try:
                fit = function(**(arguments | options))
            except InputError as error:
                if options and (isinstance(error, ArgumentError) or _succeeds(function, arguments)):
                    where = f"studies.{self.settings['name']}.settings.{method}"
                    raise ArgumentError(f"Invalid config, at {where}: {error}") from None
                raise

            self.notes.extend((title, choice) for choice in fit._choices())
            return fit
        return None
