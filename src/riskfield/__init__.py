"""The share of parts that will miss their specs, and how sure that is, from few runs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from riskfield.version import __version__ as __version__

if TYPE_CHECKING:
    from riskfield.core.errors import InputError as InputError
    from riskfield.core.trial import Trial as Trial
    from riskfield.problem.problem import Problem as Problem
    from riskfield.problem.spec import Spec as Spec
    from riskfield.report import figures as figures
    from riskfield.risk.distribution import RiskDistribution as RiskDistribution
    from riskfield.study.assess import assess as assess
    from riskfield.study.result import Result as Result
    from riskfield.study.study import Study as Study
    from riskfield.surrogates.gp.fields import GaussianField as GaussianField
    from riskfield.surrogates.gp.fields import RandomMeanField as RandomMeanField
    from riskfield.surrogates.gp.fields import StudentField as StudentField

# Names load on first use, so that `riskfield --help` and each run's watcher start without SciPy.
_HOMES = {
    "GaussianField": "surrogates.gp.fields",
    "InputError": "core.errors",
    "Problem": "problem.problem",
    "RandomMeanField": "surrogates.gp.fields",
    "Result": "study.result",
    "RiskDistribution": "risk.distribution",
    "Spec": "problem.spec",
    "StudentField": "surrogates.gp.fields",
    "Study": "study.study",
    "Trial": "core.trial",
    "assess": "study.assess",
}
__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("riskfield.report.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'riskfield' has no attribute {name!r}")
    return getattr(import_module(f"riskfield.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "figures"]
