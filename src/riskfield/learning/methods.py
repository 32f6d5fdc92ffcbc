"""The one place that chooses the surrogates, the risk estimator and the policy for a problem."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from riskfield.core.errors import InputError, require_choice
from riskfield.fitting.models import Family
from riskfield.fitting.response import censored, gated
from riskfield.fitting.screening import is_data_sheet
from riskfield.learning.acquisition import CRITERIA
from riskfield.learning.policies import Policy, RandomBatches, Sequential
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Method
from riskfield.risk.estimators import RiskEstimator
from riskfield.surrogates.gp.fitting import fit_average, fit_classifier, fit_most_likely
from riskfield.surrogates.regression.surrogate import fit_regression
from riskfield.thresholds.learning import PRECISION
from riskfield.thresholds.risk import MOST_FACTORS_FOR_PROCESSES, MOST_FACTORS_WITHOUT_REGRESSION

_MOST_FOR_MLE = 500  # factors


def _bayes(problem: Problem, eta: Any) -> Method:
    """The default method: averaged Gaussian processes among few factors, a regression among many.

    The risk's interval usually comes from joint posterior draws. It comes from the paper's mixture
    of beta distributions if the user gives `eta`, the distribution of the probability above which a
    part counts as failing. No count of failing runs then overrules surrogates that fit.

    An optimisation has that mixture too, since its design is chosen by the very models that judge
    it. Its variables also scale the factors' effects, which a Gaussian process follows better than
    a regression.
    """
    size = problem.simulated.size
    is_designed = bool(problem.variables) and size <= MOST_FACTORS_FOR_PROCESSES
    screens = is_data_sheet(problem)
    family = Family(fit_average, fit_classifier, gated, size, screens=screens)
    if size > MOST_FACTORS_WITHOUT_REGRESSION and not is_designed:
        rival = family if size <= MOST_FACTORS_FOR_PROCESSES else None
        family = Family(fit_regression, fit_classifier, censored, 1, rival, screens=screens)
    estimator = RiskEstimator(
        eta,
        draws_jointly=eta is None and not is_designed,
        widens_sweeps=True,
        count_competes=eta is None,
    )
    return Method("bayes", family, estimator)


def _mle(problem: Problem, eta: Any) -> Method:
    """The method of Oger, Lesigne and Leduc: one Gaussian process, by maximum likelihood."""
    if (size := problem.simulated.size) > _MOST_FOR_MLE:
        raise InputError(
            f"method mle takes at most {_MOST_FOR_MLE} factors. Use the default method."
        )
    family = Family(fit_most_likely, fit_classifier, gated, size, by_element=False)
    return Method("mle", family, RiskEstimator(eta))


METHODS: dict[str, Callable[[Problem, Any], Method]] = {"bayes": _bayes, "mle": _mle}


def choose(
    problem: Problem, method: str = "bayes", eta: Any = None, precision: float = PRECISION
) -> Method:
    """The surrogates and the risk estimator of the named method, set up for this problem.

    `eta` is the distribution of the tolerance α: a part counts as failing if its probability of
    failing exceeds α. `precision` is the half-width that is wanted of the risk's interval.
    """
    require_choice("method", method, METHODS)
    return replace(METHODS[method](problem, eta), precision=precision)


def policy_for(method: Method, criterion: str) -> Policy:
    """The policy for choosing runs: batches for a regression, and otherwise one at a time."""
    require_choice("criterion", criterion, CRITERIA)
    return (RandomBatches if method.family.regress is fit_regression else Sequential)(criterion)
