"""The optimiser on a landscape of formulas, which needs no surrogate, against closed forms."""

import numpy as np
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.learning import methods
from riskfield.optimise.landscape import Landscape, law_tables
from riskfield.optimise.sora import Optimiser
from riskfield.risk.estimate import Estimate
from riskfield.study.storage.judging import runs_of


def optimiser(risk, step=None):
    """The least v + 3w, where a part fails if a > v or if b > w."""
    problem = rf.Problem(
        {"a": stats.norm(), "b": stats.norm()},
        {"first": rf.Spec(max=0), "second": rf.Spec(max=0)},
        formulas={"first": "a - v", "second": "b - w"},
        variables={"v": {"low": 0, "high": 6, "step": step}, "w": (0, 6)},
        optimise={"minimise": "v + 3 * w"},
    )
    estimate = Estimate.fit(problem, runs_of(problem, []), methods.choose(problem), 0)
    return Optimiser(Landscape(estimate, law_tables(problem)), risk)


def best_among(v, risk):
    w = stats.norm.isf(np.maximum(risk - stats.norm.sf(v), 1e-300))
    return v[(row := np.argmin(v + 3 * w))], w[row]


def test_the_risk_is_shared_between_two_limits_by_what_each_costs():
    design = optimiser(1e-3).best([np.full(2, 0.5)])
    assert 6 * design.place == approx(best_among(np.linspace(0, 6, 6001), 1e-3), abs=0.02)
    assert design.is_feasible


def test_a_variable_on_a_grid():
    search = optimiser(1e-3, step=1)
    design = search.on_grid(search.best([np.full(2, 0.5)]))
    assert 6 * design.place == approx(best_among(np.arange(7), 1e-3), abs=0.02)


def test_a_risk_that_no_design_reaches():
    design = optimiser(1e-11).best([np.full(2, 0.5)])
    assert not design.is_feasible and design.place == approx(1)
