import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskfield as rf
from tests.support import FIXTURES

STUDY = """\
title = "Filtre à 10 µF"
[factors]
R = { distribution = "normal", mean = 10e3, std = 100 }
[specs]
f = { min = 1, max = 2 }
"""


def load(folder, text):
    (folder / "s.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return rf.Problem.load(folder / "s.toml")


def factor(folder, entry):
    text = f"[factors]\nx = {{ {entry} }}\n[specs]\ny = {{ max = 1 }}"
    return load(folder, text).factors["x"]


@pytest.mark.parametrize(
    ("family", "entry", "mean", "std"),
    [
        ("normal", 'nominal = "10k", tolerance = "3%"', 1e4, 100),
        ("normal", "nominal = 5, tolerance = 1, sigmas = 4", 5, 0.25),
        ("normal", "mean = 0, std = 1, low = 0", stats.halfnorm.mean(), stats.halfnorm.std()),
        ("lognormal", "mean = 5, std = 0.4", 5, 0.4),
        ("lognormal", "mu = 0, sigma = 1", math.exp(0.5), math.sqrt(math.e**2 - math.e)),
        ("uniform", "low = -40, high = 125", 42.5, 165 / 12**0.5),
        ("triangular", "low = 0, mode = 0, high = 3", 1, 0.5**0.5),
        ("beta", "alpha = 2, beta = 2, low = 20, high = 30", 25, 5**0.5),
        ("weibull", "shape = 1, scale = 7", 7, 7),
        ("gumbel", "mean = 200, std = 25", 200, 25),
        ("gamma", "mean = 3, std = 2", 3, 2),
        ("exponential", "mean = 4", 4, 4),
    ],
)
def test_each_distribution_has_its_moments(tmp_path, family, entry, mean, std):
    law = factor(tmp_path, f'distribution = "{family}", {entry}')
    assert (law.mean(), law.std()) == pytest.approx((mean, std), rel=1e-3)


def test_an_empirical_distribution_follows_its_measurements(tmp_path):
    values = stats.gamma.rvs(4, size=500, random_state=0)
    (tmp_path / "parts.csv").write_text("n;Gap\n" + "".join(f"1;{v:.5f}\n" for v in values))
    law = factor(tmp_path, 'distribution = "empirical", file = "parts.csv", column = "gap"')
    assert stats.kstest(values, law.cdf).statistic < 0.04


@pytest.mark.parametrize(
    "text",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.replace("\n", "\r\n").encode("cp1252"),
        STUDY.replace("[factors]", "[Factors]").replace("std", "SD").replace("min", "Min"),
        STUDY.replace("normal", "Gaussian").replace("10e3", '"10k"'),
    ],
    ids=["mark", "utf-16", "cp1252", "case", "synonyms"],
)
def test_a_file_as_an_editor_saves_it(tmp_path, text):
    problem = load(tmp_path, text)
    assert problem.title == "Filtre à 10 µF"
    assert (problem.factors["R"].mean(), problem.factors["R"].std()) == (1e4, 100)
    assert problem.specs["f"].bounds == (1, 2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("std", "stdd", "line 3: factors.R.stdd: this key is unknown. Did you mean 'std'"),
        ("normal", "nromal", "line 3: .* Did you mean 'normal'"),
        ("100", "-100", "line 3: factors.R: std is -100"),
        (", std = 100", "", r"line 3: .*takes \(mean, std\)"),
        ("min = 1", "min = 3", "line 5: specs.f"),
        ("100", "100,5", "line 3: .*decimal point"),
        ("10e3", '"1M"', "line 3: .*milli or mega"),
        ('"normal"', "“normal”", "line 3: .*curly quotes"),
        ("mean = 10e3", r'file = "C:\temp\new.csv"', "line 3: .*single quotes"),
        ("[specs]", "[spces]", "line 4: .*Did you mean 'specs'"),
        ("title", "#" * 10**6, "limit of 1,000,000 bytes"),
    ],
    ids=lambda value: value[:12],
)
def test_a_slip_gets_its_line_and_its_mend(tmp_path, old, new, words):
    with pytest.raises(rf.InputError, match=f"s.toml.*{words}"):
        load(tmp_path, STUDY.replace(old, new))


SYNTAX = st.text('019e-.="{}[]', max_size=4).map(str.encode)


@settings(max_examples=200)
@given(st.integers(0, 300), st.integers(0, 9), st.binary(max_size=3) | SYNTAX)
def test_damage_gives_a_problem_or_a_refusal(tmp_path, start, length, junk):
    data = (FIXTURES / "rc.toml").read_bytes()
    with suppress(rf.InputError):
        assert load(tmp_path, data[:start] + junk + data[start + length :]).factors
