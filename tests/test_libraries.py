"""Libraries that are newer, less exact or less well housed than the usual."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from tests.support import PLANE_RISK, random_table


def test_scipys_newer_distributions():
    factors = {"a": stats.Normal(), "b": 2 * stats.Normal(mu=0, sigma=0.5)}
    result = rf.assess(rf.Problem(factors, {"y": rf.Spec(max=3)}), random_table(np.add, 20))
    assert result.risk.mean() == pytest.approx(PLANE_RISK, rel=0.02)


@pytest.mark.parametrize(
    "law",
    [
        stats.Uniform(a=1, b=3),
        stats.exp(stats.Normal()),
        stats.make_distribution(stats.gamma)(a=2.0),
        stats.Mixture([stats.Normal(), stats.Normal(mu=4)]),
    ],
    ids=["uniform", "lognormal", "gamma", "mixture"],
)
def test_a_newer_distribution_keeps_its_quantiles(law):
    marginal, shares = (
        rf.Problem({"a": law}, {"y": rf.Spec(max=3)}).marginal("a"),
        [1e-4, 0.3, 0.99],
    )
    assert marginal.ppf(shares) == pytest.approx(law.icdf(shares), rel=1e-4)


def test_a_wrong_far_tail_is_not_believed():
    law = stats.invgauss(0.2)
    problem = rf.Problem({"a": law}, {"y": rf.Spec(max=0.6)})
    assert problem.marginal("a").isf(1e-30) < 10
    assert problem.marginal("a").std() == pytest.approx(law.std(), rel=1e-4)
    runs = law.ppf(np.linspace(0.001, 0.999, 12))
    risk = rf.assess(problem, {"a": runs, "y": runs}).risk.mean()
    assert risk == pytest.approx(law.sf(0.6), rel=0.03)


FULL_QUOTA = """
import resource, signal
import numpy as np
from riskfield.surrogates.gp import fused
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
fused.squared_exponential(values := np.array([2.0]), 0.0)
print(values[0])
"""


def test_numbas_cache_cannot_be_written(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", FULL_QUOTA], env=environment)
    assert float(printed) == pytest.approx(np.exp(-1))
    assert not list(tmp_path.rglob("*.nbc"))
