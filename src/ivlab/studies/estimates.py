"""Every estimator that applies to a study, and how much invalidity its findings survive."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job, Settings
from ivlab.errors import ArgumentError, InputError, IvlabError
from ivlab.methods.mte.bounds import mte_bounds
from ivlab.methods.sample import Sample
from ivlab.methods.sensitivity import sensitivity_bounds
from ivlab.methods.sieve.fit import sieve_iv
from ivlab.methods.spectral.kernel import spectral_iv
from ivlab.methods.spline import spline_iv
from ivlab.methods.two_step import ESTIMATORS, two_step_iv
from ivlab.numerics.linalg import Array
from ivlab.numerics.nuisance import dense
from ivlab.studies.data import Notes, quiet_sample

TAUS = (0.01, 0.05, 0.1)
CURVATURE_PER_SD = 20  # about Deaner's milder limit, in standard deviations of his outcome
COLUMNS = {
    "curves": ["estimator", "x", "estimate", "lower", "upper"],
    "tuning": ["estimator", "tuning"],
    "linear": ["estimator", "slope", "std_error"],
    "hausman": ["test", "statistic", "p_value"],
    "effects": ["target", "lower", "upper"],
    "bounds": ["tau", "b", "x", "lower", "upper"],
    "breakdown": ["finding", "breakdown_b", "per_sd_of_y"],
}


def _works(function: Callable, arguments: dict[str, Any]) -> bool:
    with warnings.catch_warnings(action="ignore"), suppress(IvlabError):
        return bool(function(**arguments))
    return False


class Analysis:
    """Controls are centred, so that every curve is drawn at their means."""

    def __init__(self, data: pd.DataFrame, settings: Settings) -> None:
        self.data, self.settings, self.notes = data, settings, Notes()
        self.own, self.tried = settings.get("settings", {}), set[str]()
        self.sample: Sample = quiet_sample(data, settings)
        self.tables: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
        low, high = np.quantile(self.sample.x, [0.025, 0.975])
        self.at = np.linspace(low, high, 60)
        self.controls = pd.DataFrame(dense(self.sample.controls), columns=self.sample.control_names)
        self.controls -= self.controls.mean()
        self.slopes: Array = np.zeros(self.controls.shape[1])

    def arguments(self, **defaults: Any) -> dict[str, Any]:
        sample = self.sample
        columns = {
            "y": pd.Series(sample.y, name=sample.y_name),
            "x": pd.Series(sample.x, name=sample.x_names[0]),
            "z": pd.DataFrame(sample.instruments, columns=sample.z_names),
        }
        if "controls" not in defaults:  # the method takes none, so their effect is taken out
            columns["y"] = columns["y"] - self.controls.to_numpy() @ self.slopes
        return columns | defaults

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

    def linear(self) -> None:
        arguments = self.arguments(controls=self.controls)
        if fit := self.fit("Two-step IV", "two_step", two_step_iv, arguments):
            row = fit.comparison.iloc[-1]
            slopes = [(name, row[key], row[f"{key}_se"]) for key, name in ESTIMATORS.items()]
            self.tables["linear"].append(pd.DataFrame(slopes, columns=COLUMNS["linear"]))
            self.tables["hausman"].append(fit.hausman.rename_axis("test").reset_index())
            self.slopes = fit.params.iloc[-1 - len(self.slopes) : -1].to_numpy()
            line = self.sample.y.mean() + row.two_step * (self.at - self.sample.x.mean())
            self.add(fit, pd.DataFrame({"x": self.at, "estimate": line}))

    def add(self, fit: Any, curve: pd.DataFrame) -> None:
        self.tables["curves"].append(curve.assign(estimator=fit.title))
        tuning = {"estimator": [fit.title], "tuning": fit._tuning_line()}
        self.tables["tuning"].append(pd.DataFrame(tuning))

    def curves(self) -> None:
        seed, survey = self.settings["seed"], {"weights", "clusters"} & set(self.settings)
        if survey:
            self.notes.append(("Data", f"Only the sieve uses the {' and '.join(sorted(survey))}."))
        extras = {name: self.data[self.settings[name]] for name in survey}
        for title, method, function, options in [
            ("Smoothing spline IV", "spline", spline_iv, {"controls": self.controls}),
            ("Sieve IV", "sieve", sieve_iv, {"controls": self.controls, **extras}),
            ("Spectral IV", "spectral", spectral_iv, {}),
        ]:
            if fit := self.fit(title, method, function, self.arguments(seed=seed, **options)):  # type: ignore[arg-type]
                self.add(fit, fit.to_frame(self.at))
                self.slopes = np.asarray(getattr(fit, "params", self.slopes))
        if len(self.slopes):
            taken = "Spectral IV and the bounds treat the controls' estimated effects as known."
            self.notes.append(("Data", taken))

    def effects(self) -> None:
        """For a binary x. The formulas see plain names, whatever the user's are."""
        sample = self.sample
        parts = {"z": sample.instruments, "c": dense(sample.controls)}
        columns = {f"{part}{k}": v for part in parts for k, v in enumerate(parts[part].T)}
        z = " + ".join(name for name in columns if name[0] == "z")
        controls = "".join(f" + {name}" for name in columns if name[0] == "c")
        model: dict[str, Any] = dict.fromkeys(["m0", "m1"], f"u + I(u**2){controls}")
        model |= {"propensity": f"{z}{controls}", "ivlike": f"d * ({z}){controls}"}
        model |= {"data": self.data.assign(**columns, y=sample.y, d=sample.x), "y": "y", "d": "d"}
        for target in ("ate", "att", "atu"):
            if result := self.fit("MTE bounds", "mte", mte_bounds, model | {"target": target}):
                self.tables["effects"].append(result.to_frame())

    def sensitivity(self) -> None:
        arguments, spread = self.arguments(at=self.at), self.sample.y.std()
        own = self.own.get("sensitivity", {})
        if "curvature" not in own:
            arguments |= {"curvature": CURVATURE_PER_SD * spread, "curvature_scale": "unit"}
        result = None
        arguments.setdefault("curvature", np.inf)
        for tau in own.get("taus", TAUS):
            title = f"Sensitivity at tau = {tau:g}"
            if fit := self.fit(title, "sensitivity", sensitivity_bounds, arguments | {"tau": tau}):
                result = fit
                self.tables["bounds"].append(result.to_frame().assign(tau=tau, b=np.max(result.b)))
        if result is None:
            return
        limit = f"{result.tuning['curvature']:.4g} on the {result.tuning['curvature_scale']} scale"
        self.notes.append(("Sensitivity", f"The curvature is at most {limit}."))
        points = np.unique(np.quantile(self.sample.x, [0.1, 0.5, 0.9]))
        for ends in combinations(points, 2):
            falls, rises = (result.breakdown(ends, [sign, -sign]) for sign in (1, -1))
            verb = "falls" if falls > rises else "rises" if rises > falls else "changes"
            finding, b = f"The curve {verb} from {ends[0]:.4g} to {ends[1]:.4g}", max(falls, rises)
            row = pd.DataFrame([(finding, b, b / spread)], columns=COLUMNS["breakdown"])
            self.tables["breakdown"].append(row)


def run(job: Job) -> None:
    analysis = Analysis(job.read("data"), job.settings)
    analysis.linear()
    if len(np.unique(analysis.sample.x)) == 2:
        analysis.effects()
    else:
        analysis.curves()
        analysis.sensitivity()
    for method in sorted(set(analysis.own) - analysis.tried):
        analysis.notes.append(("Settings", f"Those for {method} are unused: it does not suit x."))
    if "truth" in job.settings:
        order = np.argsort(x := analysis.sample.x)
        truth = np.interp(analysis.at, x[order], analysis.data[job.settings["truth"]].iloc[order])
        curve = pd.DataFrame({"estimator": "True curve", "x": analysis.at, "estimate": truth})
        analysis.tables["curves"].append(curve)
    for name, parts in analysis.tables.items():
        table = pd.concat(parts) if parts else pd.DataFrame()
        job.write(name, table.reindex(columns=COLUMNS[name]))
    notes = pd.concat([job.read("notes"), analysis.notes.to_frame()])
    job.write("all_notes", notes.drop_duplicates("note"))
