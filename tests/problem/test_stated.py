"""Conditions, formulas, discrete factors and measured laws, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from tests.support import FIXTURES, codes, holds, random_table, riskfield

XY = "[factors]\nx = { mean = 0, std = 1 }\ny = { mean = 0, std = 1 }\n"
NORMALS = {"a": stats.norm(), "b": stats.norm()}


def loaded(folder, text):
    (folder / "s.toml").write_text(text)
    return rf.Problem.load(folder / "s.toml")


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ('[specs]\n"cap - dem" = { min = 0 }', 0.0169),
        ('[specs]\ndem = { max = "cap" }', 0.0169),
        ('[formulas]\nboth = "max(g1, g2)"\n[specs]\nboth = { min = 0 }', 0.00446),
        ('[formulas]\nok = "g1 >= 0 or g2 >= 0"\n[specs]\nok = { equals = true }', 0.00446),
    ],
)
def test_a_formula_of_a_tables_columns(tmp_path, text, truth):
    result = rf.assess(loaded(tmp_path, XY + text), FIXTURES / "stated/members.csv")
    assert result.risk.mean() == approx(truth, rel=0.03)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ('f = "g + 1"\ng = "f"', r"line \d: formulas.*circle"),
        ("f = \"__import__('os').getcwd()\"", r"line 5: formulas.f"),
        ('f = "x[x]"', r"line 5: formulas.f"),
        ('f = "sqr(x)"', r"line 5: formulas.f.*sqrt"),
        ('f = "x +"', r"line 5: formulas.f"),
        (f'f = "{"x + " * 5000}x"', r"line 5: formulas.f.*limit"),
    ],
    ids=["circle", "import", "index", "function", "cut", "long"],
)
def test_a_bad_formula_is_refused_with_its_line(tmp_path, formulas, message):
    with pytest.raises(rf.InputError, match=message):
        loaded(tmp_path, f"{XY}[formulas]\n{formulas}\n[specs]\nf = {{ min = 0 }}")


def test_a_formula_with_no_value_is_reported():
    problem = rf.Problem(NORMALS, {"f": rf.Spec(max=9)}, formulas={"f": "log(y + 3)"})
    result = rf.assess(problem, random_table(np.add, 20, spread=1.5))
    assert "formula_undefined" in codes(result)
    assert result.risk.mean() == approx(stats.norm.sf(3 / 2**0.5), rel=0.05)


def test_a_random_limit_costs_no_run_and_a_new_formula_reuses_the_runs(tmp_path):
    def problem(limit):
        return rf.Problem(NORMALS | {"strength": stats.norm(5, 1)}, {"y": rf.Spec(max=limit)})

    def simulate(point):
        assert set(point) == {"a", "b"}
        return {"y": point["a"] + point["b"]}

    result = rf.Study(problem("strength"), path=tmp_path).run(simulate)
    assert result.risk.mean() == approx(stats.norm.sf(5 / 3**0.5), rel=0.05)
    again = rf.Study(problem("strength - 1"), path=tmp_path).result()
    assert again.risk.mean() == approx(stats.norm.sf(4 / 3**0.5), rel=0.05)


def test_the_simulator_gets_only_values_that_occur():
    factors = {"n": {3: 0.1, 4: 0.9}, "r": stats.norm(10, 0.5), "load": stats.norm(24, 1.5)}
    study = rf.Study(rf.Problem(factors, {"margin": rf.Spec(min=0)}))
    result = study.run(lambda p: p["n"] * p["r"] - p["load"])
    assert {repr(trial.point["n"]) for trial in study.trials} == {"3", "4"}
    assert result.risk.mean() == approx(0.1 * stats.norm.sf(6 / np.hypot(1.5, 1.5)), rel=0.1)


def test_few_distinct_measurements_point_to_discrete(tmp_path):
    loaded(tmp_path, "[factors]\nn = { values = [3, 4, 4, 4, 4, 4] }\n[specs]\ng = { min = 0 }")
    assert '"discrete"' in riskfield("check", tmp_path / "s.toml").stderr


def test_an_ordinary_correlation(tmp_path):
    law = '{ distribution = "lognormal", mean = 1, std = 0.5 }'
    (tmp_path / "r.csv").write_text(",q1,q2\nq1,1,-0.5\nq2,-0.5,1\n")
    problem = loaded(
        tmp_path,
        f"[factors]\nq1 = {law}\nq2 = {law}\n[specs]\ntotal = {{ max = 3.5 }}\n"
        '[[correlations]]\nfile = "r.csv"\nkind = "pearson"',
    )
    assert problem.space.correlation[0, 1] == approx(np.log1p(-0.125) / np.log(1.25), rel=1e-4)
    assert rf.assess(problem, FIXTURES / "stated/loads.csv").risk.mean() == approx(0.0113, rel=0.03)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,1,0.5\nz,0.5,1", "'z' is no factor"),
        ("x,1,0.5", "not square"),
        ("x,4,0.5\ny,0.5,9", "a covariance"),
        ("x,1,\ny,,1", "has no value"),
    ],
)
def test_a_wrong_correlation_matrix(tmp_path, rows, message):
    (tmp_path / "r.csv").write_text(f",x,y\n{rows}\n")
    with pytest.raises(rf.InputError, match=message):
        loaded(tmp_path, XY + '[specs]\ng = { max = 1 }\n[[correlations]]\nfile = "r.csv"')


def test_a_law_from_thirty_parts_leaves_the_risk_open_a_hundredfold():
    problem = rf.Problem({"a": stats.norm()}, {"y": rf.Spec(max=3)}, samples={"a": 30})
    result = rf.Study(problem).run(lambda point: point["a"])
    assert result.risk.interval() == approx((1.1e-4, 1.1e-2), rel=0.3)
    assert result.stop_reason == "converged" and result.n_runs < 20
    assert "a needs more parts" in result.warnings[-1].message


def hot_and_cold(point):
    """Hot is the worst at the nominal part, and cold in the tail."""
    return {"y": {-40: 1.2 * point["a"], 27: point["b"] / 2, 125: 1 + point["a"] / 4}[point["t"]]}


@pytest.mark.walkthrough
def test_the_worst_condition_in_the_tail_is_found(tmp_path):
    def problem(*temperatures):
        return rf.Problem(NORMALS, {"y": rf.Spec(max=3)}, conditions={"t": temperatures})

    study = rf.Study(problem(-40, 27, 125), path=tmp_path)
    result = study.run(hot_and_cold)
    assert holds(result.risk, stats.norm.sf(2.5))
    assert result.worst_conditions == {"y": "t = -40"}
    assert result.corners[0].condition == {"t": -40}
    assert result.condition_risks["t = 27"].mean() < 1e-4
    assert holds(result.what_if(specs={"y": rf.Spec(max=2.4)}).risk, stats.norm.sf(2))
    assert result.centre({"a": (-0.5, 0.5)}).means["a"] == approx(-0.5, abs=0.02)
    result.report(tmp_path / "page.html")
    assert "t = -40" in (tmp_path / "page.html").read_text()
    more = rf.Study(problem(-40, 27, 85, 125), path=tmp_path).result()
    assert more.n_runs == result.n_runs and "condition_not_run" in codes(more)


@pytest.mark.walkthrough
def test_conditions_and_words_by_hand(tmp_path):
    loaded(
        tmp_path,
        '[factors]\na = { mean = 0, std = 1 }\nmaker = { values = ["A", "B"], weights = [3, 1] }\n'
        "span = 2\n[conditions]\nhot = { t = 125, v = 1.6 }\ncold = { t = -40, v = 2 }\n"
        '[specs]\ny = { max = "span + 1" }',
    )
    header, *rows = riskfield("ask", tmp_path / "s.toml", "-n", 24).stdout.splitlines()
    lines = [header]
    for row in rows:
        p = dict(zip(header.lstrip("\ufeff").split(","), row.split(","), strict=True))
        lines.append(row + str(float(p["a"]) + (p["maker"] == "B") - (p["t"] == "-40")))
    riskfield("tell", tmp_path / "s.toml", "-", input="\n".join(lines))
    result = rf.Study.load(tmp_path / "s.toml").result()
    assert holds(result.risk, 0.75 * stats.norm.sf(3) + 0.25 * stats.norm.sf(2))
    assert result.worst_conditions == {"y": "hot"}


def test_a_draft_from_a_table_recognises_its_conditions(tmp_path):
    riskfield("init", tmp_path, "--table", FIXTURES / "divider/corners.csv")
    assert "[conditions]\ntemp = [-40, 27, 125]" in (tmp_path / "study.toml").read_text()
