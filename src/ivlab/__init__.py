"""Nonparametric instrumental variables. What this module exports is public; all else is not."""

from importlib import import_module

TYPE_CHECKING = False  # importing `typing` would be most of this module's start-up time
if TYPE_CHECKING:
    from ivlab.artifacts.project import snakefile as snakefile
    from ivlab.datasets.engel_simulated import simulated_engel as simulated_engel
    from ivlab.errors import IvlabError as IvlabError
    from ivlab.errors import IvlabWarning as IvlabWarning
    from ivlab.methods.linear.fit import linear_iv as linear_iv
    from ivlab.methods.mte.fit import mte_bounds as mte_bounds
    from ivlab.methods.mte.population import mte_population as mte_population
    from ivlab.methods.mte.targets import CustomTarget as CustomTarget
    from ivlab.methods.mte.targets import GeneralizedLate as GeneralizedLate
    from ivlab.methods.mte.targets import Late as Late
    from ivlab.methods.mte.targets import Policy as Policy
    from ivlab.methods.penalized.fit import penalized_iv as penalized_iv
    from ivlab.methods.sensitivity.fit import sensitivity_bounds as sensitivity_bounds
    from ivlab.methods.sieve.fit import sieve_iv as sieve_iv
    from ivlab.methods.spectral.fit import functional_iv as functional_iv
    from ivlab.methods.spectral.fit import spectral_iv as spectral_iv
    from ivlab.methods.spline.fit import spline_iv as spline_iv
    from ivlab.methods.two_step.fit import two_step_iv as two_step_iv
    from ivlab.notebook.run import simulate as simulate
    from ivlab.reading.table import read_table as read_table

__version__ = "0.2.0"

_HOMES = {
    "IvlabError": "errors",
    "IvlabWarning": "errors",
    "sensitivity_bounds": "methods.sensitivity.fit",
    "linear_iv": "methods.linear.fit",
    "two_step_iv": "methods.two_step.fit",
    "spline_iv": "methods.spline.fit",
    "mte_bounds": "methods.mte.fit",
    "mte_population": "methods.mte.population",
    "Late": "methods.mte.targets",
    "GeneralizedLate": "methods.mte.targets",
    "Policy": "methods.mte.targets",
    "CustomTarget": "methods.mte.targets",
    "spectral_iv": "methods.spectral.fit",
    "functional_iv": "methods.spectral.fit",
    "penalized_iv": "methods.penalized.fit",
    "sieve_iv": "methods.sieve.fit",
    "simulate": "notebook.run",
    "read_table": "reading.table",
    "simulated_engel": "datasets.engel_simulated",
    "snakefile": "artifacts.project",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'ivlab' has no attribute {name!r}")
    return getattr(import_module(f"ivlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
