import numpy as np
import pytest
from scipy import special, stats

from benchmarks.coverage import sampled
from benchmarks.problems import PAPER, QUADRIC


@pytest.mark.parametrize("name", ["RP25", "RP54", "RP110", "four_branch_rare", "RP55", "truss_23"])
def test_the_sampler_finds_the_true_risk(name):
    assert abs(sampled(name, seed=0)) < 0.05


def test_the_quadric_fails_inside_its_ellipsoid():
    volume = np.pi**2.5 / special.gamma(3.5) * np.prod(1.9 / np.sqrt(QUADRIC))
    assert volume / 2**5 == pytest.approx(PAPER["quadric"].pf, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "risk"), [("quadric", 0.1008175), ("sine", 0.2048328), ("bell", 4.34768e-3)]
)
def test_the_papers_problems_have_their_reference_risks(name, risk):
    case = PAPER[name]
    cube = stats.qmc.Sobol(case.dim, rng=0).random_base2(19)
    x = np.column_stack([law.ppf(row) for law, row in zip(case.inputs, cube.T, strict=True)])
    assert case.pf == pytest.approx(risk, abs=1e-7)
    assert np.mean(case.g(x) <= 0) == pytest.approx(risk, rel=0.01)
