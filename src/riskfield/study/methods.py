"""The one place that chooses the surrogates, the risk estimator and the policy for a problem."""

from collections.abc import Callable
from typing import Any, TypeAlias

from riskfield.core.errors import InputError, require_choice
from riskfield.problem.space import Space
from riskfield.risk.estimators import (
    BetaMixture,
    PosteriorDraws,
    WithCount,
    WithInputUncertainty,
    WithUnseenTerms,
)
from riskfield.risk.method import Method
from riskfield.risk.response import censored, gated
from riskfield.sampling.acquisition import CRITERIA
from riskfield.sampling.policies import Policy, RandomBatches, Sequential
from riskfield.surrogates.gp.fitting import fit_average, fit_classifier, fit_most_likely
from riskfield.surrogates.regression.surrogate import fit_regression

Choice: TypeAlias = tuple[Method, Callable[[str], Policy]]  # the policy is made from a criterion

MANY = 50  # with more factors than this, a Gaussian process on all of them needs too many runs

_MOST_FOR_ONE_FIELD = 500


def _bayes(space: Space, eta: Any) -> Choice:
    """A tolerance of the user's own needs the paper's mixture, and no count overrules it."""
    by_draws = space.size > MANY and eta is None
    modelled = PosteriorDraws() if by_draws else BetaMixture(eta)
    estimator = WithInputUncertainty(
        WithCount(WithUnseenTerms(modelled), competes=eta is None), eta
    )
    if space.size <= MANY:
        return Method(
            "bayes", fit_average, fit_classifier, gated, estimator, space.size
        ), Sequential
    return Method("bayes", fit_regression, fit_classifier, censored, estimator, 1), RandomBatches


def _mle(space: Space, eta: Any) -> Choice:
    """The paper's method, as it stands."""
    if space.size > _MOST_FOR_ONE_FIELD:
        raise InputError(
            f"method mle takes at most {_MOST_FOR_ONE_FIELD} factors. Use the default method."
        )
    estimator = WithInputUncertainty(WithCount(BetaMixture(eta), competes=False), eta)
    return Method("mle", fit_most_likely, fit_classifier, gated, estimator, space.size), Sequential


METHODS: dict[str, Callable[[Space, Any], Choice]] = {"bayes": _bayes, "mle": _mle}


def choose(
    space: Space, method: str = "bayes", criterion: str = "risk", eta: Any = None
) -> tuple[Method, Policy]:
    """For the factors that the simulator sees. `eta` is the law of the paper's tolerance α."""
    require_choice("method", method, METHODS)
    require_choice("criterion", criterion, CRITERIA)
    chosen, policy = METHODS[method](space, eta)
    return chosen, policy(criterion)
