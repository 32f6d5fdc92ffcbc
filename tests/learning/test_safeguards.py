"""Cases that go wrong without one of the rules and widenings in `benchmarks.ablation`."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.surrogates.base import Inputs, Observations, Task
from riskfield.surrogates.gp import inflation
from riskfield.surrogates.gp.fitting import fit_average
from tests.support import codes, normals


@pytest.mark.parametrize("seed", [2, 4])
def test_a_condition_that_is_the_worst_only_in_the_tail_is_found(seed):
    offsets = {"p": 0.3, "q": 0, "r": 0.1, "s": -0.2, "u": -0.1}
    factors, specs = dict.fromkeys("ab", stats.norm()), {"y": rf.Spec(max=3.5)}
    problem = rf.Problem(factors, specs, conditions={"t": list(offsets)})

    def simulate(point):
        a, t = point["a"], point["t"]
        return a + offsets[t] + (t == "s") * 3 * max(a - 2.2, 0)

    result = rf.Study(problem, seed=seed).run(simulate, budget=80)
    assert result.risk.mean() == approx(stats.norm.sf(10.3 / 4), rel=0.15)


@pytest.mark.parametrize("seed", range(2))
def test_a_plain_estimate_finds_a_steep_second_failure_mode(seed):
    def simulate(point):
        return max(point["a"], 3 + 8 * (point["b"] - 3))

    result = rf.Study(normals("abc"), seed=seed).run(simulate, budget=80)
    assert result.risk.mean() == approx(2 * stats.norm.sf(3), rel=0.25)


def test_a_repeated_run_tells_a_sawtooth_from_scatter():
    def simulate(point):
        a, b = point["a"], point["b"]
        return a + b + 1.5 * ((37 * a + 91 * b) % 1)

    assert "rough_response" in codes(rf.Study(normals(), seed=0).run(simulate, budget=40))


def ranks_of_the_truth(seed):
    """Where a response with a knee lies in a Gaussian process's predictions, among its runs."""
    x = np.random.default_rng(seed).standard_normal((60, 2))
    y = x[:, 0] + np.logaddexp(0, 4 * (x[:, 1] - 0.5)) / 2
    model = fit_average(Task(normals().space), Observations(x[:20], y[:20], y[:20]))
    none = np.empty((1, 0))
    return [
        model.predict(Inputs(at[None], none, none, none)).prob_outside(-np.inf, truth)[0]
        for at, truth in zip(x[20:], y[20:], strict=True)
        if np.quantile(y[:20], 0.15) < truth < np.quantile(y[:20], 0.85)
    ]


def test_inflation_brings_the_coverage_among_the_runs_nearer_to_the_stated_one(monkeypatch):
    def shortfall():
        ranks = np.concatenate([ranks_of_the_truth(seed) for seed in range(12)])
        return 0.9 - np.mean(abs(ranks - 0.5) < 0.45)

    inflated = shortfall()
    monkeypatch.setattr(inflation, "INFLATION_AMONG_RUNS", 1)
    assert abs(inflated) < 0.04 and inflated < shortfall()
