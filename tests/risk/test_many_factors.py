"""Studies of more factors than a field can take, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from tests.support import codes, holds

SIZE = 300
NAMES = [f"cell{index // 3}.m{index % 3}" for index in range(SIZE)]
SLOPES = 1 / np.arange(1, SIZE + 1) ** 1.5
SLOPES /= np.linalg.norm(SLOPES)


def problem(spec):
    return rf.Problem(dict.fromkeys(NAMES, stats.norm()), {"y": spec})


def table(function, count):
    z = np.random.default_rng(0).standard_normal((count, SIZE))
    return {**dict(zip(NAMES, z.T, strict=True)), "y": function(z)}


@pytest.mark.walkthrough
def test_a_search_takes_fewer_runs_than_factors_on_both_sides_of_a_skewed_response():
    study = rf.Study(problem(rf.Spec(np.exp(-1.2), np.exp(1.2))))
    result = study.run(lambda point: np.exp(0.3 * SLOPES @ [point[name] for name in NAMES]))
    assert (result.stop_reason, result.trusted) == ("converged", True)
    assert result.n_runs < SIZE
    assert holds(result.risk, 2 * stats.norm.sf(4))
    assert {corner.limit for corner in result.corners} == {"min", "max"}
    assert len(result.corners[0].point) == SIZE
    assert (result.groups[0].name, result.groups[0].share) == ("cell0", approx(0.97, abs=0.05))


def test_a_table_of_fewer_rows_than_factors():
    result = rf.assess(problem(rf.Spec(max=3)), table(lambda z: z @ SLOPES, 80))
    assert holds(result.risk, stats.norm.sf(3), width=2)
    assert result.risk.bounds[1] < 3 * stats.norm.sf(3)


def test_where_no_model_fits_the_runs_are_counted():
    """A sum of 150 products has that variance, and is nearly normal."""
    runs = table(lambda z: (z[:, ::2] * z[:, 1::2]).sum(axis=1), 100)
    result = rf.assess(problem(rf.Spec(max=stats.norm.isf(0.1) * 150**0.5)), runs)
    assert "only_counted" in codes(result)
    assert holds(result.risk, 0.1)


def test_a_pattern_takes_a_tables_columns(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'factors."cell1*" = { mean = 0, std = 1 }\nspecs.y.max = 3'
    )
    runs = table(lambda z: z[:, 3], 60)
    result = rf.assess(rf.Problem.load(path), runs)
    assert list(result.problem.factors) == [name for name in NAMES if name.startswith("cell1")]
    assert holds(result.risk, stats.norm.sf(3))


def test_too_many_factors_are_refused():
    with pytest.raises(rf.InputError, match="5,000"):
        rf.Problem(dict.fromkeys(map(str, range(5001)), stats.norm()), {"y": rf.Spec(max=1)})


def test_a_limit_far_from_the_runs_adds_no_risk():
    runs = table(lambda z: z[:, 0] + 0.5 * z[:, 1], 40)
    result = rf.assess(problem(rf.Spec(min=-500, max=500)), runs)
    assert result.risk.bounds[1] < 1e-9


def test_a_sum_of_skewed_factors_has_its_own_tail():
    """Twenty exponentials add up to a gamma law, which no direction and residual would give."""
    columns = {
        f"x{i}": x for i, x in enumerate(np.random.default_rng(0).exponential(size=(20, 40)))
    }
    given = rf.Problem(dict.fromkeys(columns, stats.expon()), {"y": rf.Spec(min=9)})
    risk = rf.assess(given, columns | {"y": sum(columns.values())}).risk
    assert holds(risk, stats.gamma(20).cdf(9))


def test_a_process_takes_over_where_it_predicts_better():
    columns = {f"x{i}": x for i, x in enumerate(np.random.default_rng(0).normal(0, 1.5, (14, 60)))}
    given = rf.Problem(dict.fromkeys(columns, stats.norm()), {"y": rf.Spec(max=0.9)})
    wavy, flat = (
        rf.assess(given, columns | {"y": f(columns["x0"])})
        for f in (lambda x: np.sin(1.5 * x), np.negative)
    )
    x = stats.norm.ppf(np.linspace(0, 1, 200_001)[1:-1])
    assert holds(wavy.risk, np.mean(np.sin(1.5 * x) > 0.9))
    assert [own.estimate.system.subspace.is_whole for own in (wavy, flat)] == [True, False]


@pytest.mark.walkthrough
def test_an_audit_run_that_fails_unforeseen_is_counted_with_no_allowed_risk():
    def cliff(point):
        z = np.array([point[name] for name in NAMES[:60]])
        return SLOPES[:60] @ z + 12 * max(z[37] - 2.6, 0)

    asked = rf.Problem(dict.fromkeys(NAMES[:60], stats.norm()), {"y": rf.Spec(max=3.5)})
    result = rf.Study(asked).run(cliff, budget=72)
    assert result.stop_reason == "budget" and "hidden_mode" in codes(result)
    assert result.risk.bounds[1] > stats.norm.sf(2.6 + 3.5 / 12)
