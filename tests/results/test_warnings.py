"""The warnings that no other test raises, and that none is left out."""

import re

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from riskfield.core.notices import TRAITS, Trait
from riskfield.spice import notices
from tests.study_case import FILES, Case
from tests.support import ROOT, codes, normals, random_table

MANY = [f"x{i}" for i in range(52)]
LIMIT = {"y": rf.Spec(max=3)}


def measured():
    problem = rf.Problem({"a": stats.norm()}, LIMIT, samples={"a": 8})
    return rf.assess(problem, random_table(lambda a: a, 20, "a"))


def skewed_scatter():
    scatter = np.random.default_rng(1).exponential(size=200)
    return rf.assess(normals("a"), random_table(lambda a: a + scatter**1.5 / 3, 200, "a", spread=2))


def sawtooth():
    table = random_table(lambda a: a + 2 * (1e4 * a % 1), 120, "a", spread=2)
    return rf.assess(normals("a"), {name: np.append(own, own[0]) for name, own in table.items()})


def clashing_count():
    result = rf.assess(normals("a"), random_table(lambda a: a, 100, "a"))
    moved = random_table(lambda a: a + 4 * (np.arange(100) % 8 == 0), 100, "a")
    runs = rf.assess(normals("a"), moved).estimate.runs
    estimate = result.estimate
    clash = type(estimate)(estimate.problem, runs, estimate.responses, estimate.method, 0)
    return rf.Result(clash, result.goal)


def no_model():
    table = random_table(lambda *x: np.sin(9 * sum(x)), 30, MANY, spread=2)
    return rf.assess(normals(MANY), table)


def many_measured():
    factors = dict.fromkeys(MANY, stats.norm())
    problem = rf.Problem(factors, LIMIT, samples=dict.fromkeys(MANY[:21], 50))
    return rf.assess(problem, random_table(lambda *x: x[0] + x[1], 30, MANY))


@pytest.mark.parametrize(
    ("code", "study"),
    [
        ("few_measurements", measured),
        ("scatter_not_normal", skewed_scatter),
        ("rough_response", sawtooth),
        ("count_disagrees", clashing_count),
        ("no_model", no_model),
        ("too_many_apart", many_measured),
    ],
)
def test_a_warning(code, study):
    assert code in codes(study())


@pytest.mark.parametrize(
    ("code", "factor", "header"),
    [
        ("few_distinct_values", "values = [-1, -1, 0, 0, 1, 1, 2, 2]", "a"),
        ("units_differ", 'mean = 0, std = 1, unit = "V"', "a [kg]"),
    ],
)
def test_a_warning_on_a_file(tmp_path, code, factor, header):
    (study := tmp_path / "s.toml").write_text(f"factors.a = {{ {factor} }}\nspecs.y.max = 1.5")
    rows = (f"{a},{a}\n" for a in np.linspace(-2, 2, 12))
    (table := tmp_path / "t.csv").write_text("".join([f"{header},y\n", *rows]))
    assert code in codes(rf.assess(rf.Problem.load(study), table))


def text_of(pattern):
    return "".join(path.read_text() for path in ROOT.glob(pattern))


def test_every_code_has_its_traits_and_every_warning_a_test():
    assert set(re.findall(r'Notice\(\s*"(\w+)"', text_of("src/**/*.py"))) <= TRAITS.keys()
    tests = text_of("tests/**/test_*.py")
    warnings = [code for code, traits in TRAITS.items() if Trait.WARNING in traits]
    assert [code for code in warnings if f'"{code}"' not in tests] == []


def test_a_process_parameter_that_each_device_draws_again(tmp_path):
    case = Case('netlist.file = "d.cir"', tmp_path / "s.toml")
    for name in ("d.cir", "kit"):
        (tmp_path / name).write_text(FILES[name])
    assert "process_redrawn" in {w.code for w in notices.warnings(case.file.problem.netlist)}
