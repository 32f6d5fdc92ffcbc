"""The one place that chooses the surrogates, the risk estimator and the policy for a problem."""

from collections.abc import Callable
from typing import Any

from riskfield.core.errors import InputError, require_choice
from riskfield.learning.acquisition import CRITERIA
from riskfield.learning.policies import Policy, RandomBatches, Sequential
from riskfield.problem.problem import Problem
from riskfield.risk.estimators import (
    BetaMixture,
    WithCount,
    WithInputUncertainty,
    WithUnseenTerms,
)
from riskfield.risk.joint_draws import JointDraws
from riskfield.risk.method import Method
from riskfield.risk.response import censored, gated
from riskfield.surrogates.gp.fitting import fit_average, fit_classifier, fit_most_likely
from riskfield.surrogates.regression.surrogate import fit_regression

FEW = 12  # with more factors, a Gaussian process on all of them needs many runs to start

_MOST_FOR_AVERAGE = 50  # factors; with more, fitting the average of processes takes too long
_MOST_FOR_ONE_FIELD = 500


def _bayes(problem: Problem, eta: Any) -> Method:
    """A tolerance of the user's own needs the paper's mixture, and no count overrules it.

    So does a design that was chosen by the very models that judge it. Its variables also scale the
    factors' effects, which a process follows better than a regression.
    """
    size = problem.simulated.size
    is_designed = bool(problem.variables) and size <= _MOST_FOR_AVERAGE
    modelled = JointDraws() if eta is None and not is_designed else BetaMixture(eta)
    estimator = WithInputUncertainty(
        WithCount(WithUnseenTerms(modelled), competes=eta is None), eta
    )
    field = Method("bayes", fit_average, fit_classifier, gated, estimator, size)
    if size <= FEW or is_designed:
        return field
    rival = field if size <= _MOST_FOR_AVERAGE else None
    return Method("bayes", fit_regression, fit_classifier, censored, estimator, 1, rival)


def _mle(problem: Problem, eta: Any) -> Method:
    """The paper's method, as it stands."""
    if (size := problem.simulated.size) > _MOST_FOR_ONE_FIELD:
        raise InputError(
            f"method mle takes at most {_MOST_FOR_ONE_FIELD} factors. Use the default method."
        )
    estimator = WithInputUncertainty(WithCount(BetaMixture(eta), competes=False), eta)
    return Method("mle", fit_most_likely, fit_classifier, gated, estimator, size, by_element=False)


METHODS: dict[str, Callable[[Problem, Any], Method]] = {"bayes": _bayes, "mle": _mle}


def choose(problem: Problem, method: str = "bayes", eta: Any = None) -> Method:
    """`eta` is the law of the paper's tolerance α."""
    require_choice("method", method, METHODS)
    return METHODS[method](problem, eta)


def policy_for(method: Method, criterion: str) -> Policy:
    require_choice("criterion", criterion, CRITERIA)
    return (RandomBatches if method.regress is fit_regression else Sequential)(criterion)
