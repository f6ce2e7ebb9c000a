"""What the methods of one study share: its data, roles and settings, and the tables so far."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Settings
from ivlab.errors import ArgumentError, InputError, IvlabError
from ivlab.studies.data import Notes, inner_grid, quiet_sample, roles

INTERVAL = ["ci_lower", "ci_upper"]
COLUMNS = {
    "curves": ["estimator", "x", "estimate", "lower", "upper"],
    "tuning": ["estimator", "tuning"],
    "linear": ["estimator", "slope", "std_error", "effective_F", "ar_lower", "ar_upper", "ar_set"],
    "linearity": ["statistic", "df", "p_value", "line_in_band"],
    "hausman": ["test", "statistic", "p_value"],
    "effects": ["target", "lower", "upper", *INTERVAL],
    "bounds": ["tau", "b", "x", "lower", "upper", *INTERVAL],
    "intervals": ["tau", "b", "x", "lower", "upper", *INTERVAL],
    "breakdown": ["finding", "breakdown_b", "per_sd_of_y", "ci_lower", "curvature"],
}


def _works(function: Callable, arguments: dict[str, Any]) -> bool:
    with warnings.catch_warnings(action="ignore"), suppress(IvlabError):
        return bool(function(**arguments))
    return False


class Analysis:
    def __init__(self, data: pd.DataFrame, settings: Settings) -> None:
        self.data, self.settings, self.notes = data, settings, Notes()
        self.own, self.tried = settings.get("settings", {}), set[str]()
        self.sample = quiet_sample(data, settings)
        self.at = inner_grid(self.sample, self.sample.x, 0.025, 60)
        self.model = {"data": data, **roles(settings)}
        self.curve_model = self.model | {"controls_at": settings.get("controls_at", "mean")}
        self._parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}

    def add(self, table: str, rows: Any) -> None:
        self._parts[table].append(pd.DataFrame(rows))

    def table(self, name: str) -> pd.DataFrame:
        whole = pd.concat(self._parts[name] or [pd.DataFrame()], ignore_index=True)
        return whole.reindex(columns=COLUMNS[name])

    def fit(self, title: str, method: str, function: Callable, arguments: dict[str, Any]) -> Any:
        """The method's result under the study's settings, or None if the data do not suit it."""
        own = {key: value for key, value in self.own.get(method, {}).items() if key != "taus"}
        self.tried.add(method)
        with self.notes.of(title):
            try:
                return function(**arguments | own)
            except InputError as error:
                if own and (isinstance(error, ArgumentError) or _works(function, arguments)):
                    where = f"studies.{self.settings['name']}.settings.{method}"
                    raise ArgumentError(f"Invalid config, at {where}: {error}") from None
                raise
        return None
