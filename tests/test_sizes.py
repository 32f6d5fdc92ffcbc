"""Every key of a spec and of `[run]` does its job with 3 factors and with 60.

The two sizes use different surrogates, estimators and policies.
"""

import time
import tomllib
from threading import get_ident

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.problem.studyfile.run_schema import RunEntry
from riskfield.problem.studyfile.schema import SpecEntry
from tests.support import holds

SF = stats.norm.sf


class Case:
    """A study whose y is a standard normal number, and that may be told random runs."""

    def __init__(self, folder, size, lines):
        self.folder, self.size, self.lines = folder, size, lines
        self.names, self.rng = [f"x{i}" for i in range(1, size + 1)], np.random.default_rng(0)

    def study(self, lines=None, name="s"):
        lines = self.lines if lines is None else lines
        factors = f'factors."x*" = {{ mean = 0, std = 1, count = {self.size} }}'
        spec = "" if "specs" in lines else "specs.y.max = 2"
        (path := self.folder / f"{name}.toml").write_text("\n".join([factors, spec, lines]))
        return rf.Study.load(path)

    def told(self, response=lambda y: y, rows=40, spread=1.5, **options):
        study = self.study(**options)
        for x in np.random.default_rng(1).normal(0, spread, (rows, self.size)):
            point = dict(zip(self.names, x, strict=True))
            study.tell(point, {"y": response(plane(point))})
        return study

    def has(self, truth, response=lambda y: y, rows=40):
        return holds(self.told(response, rows).result().risk, truth)

    def noisy(self, y):
        return y + 0.4 * self.rng.normal()

    def from_table(self, header, scale):
        x = self.rng.normal(0, 1.5, (self.size, 40))
        table = dict(zip(self.names, x, strict=True))
        return rf.assess(self.study().problem, table | {header: scale * plane(table)}).risk

    def most_at_once(self):
        threads = set()
        self.study().run(lambda p: threads.add(get_ident()) or time.sleep(0.1) or 1, budget=4)
        return len(threads)

    def refusal(self):
        with pytest.raises(rf.InputError) as caught:
            self.study().run(plane)
        return str(caught.value)


def plane(point):
    return 0.8 * point["x1"] + 0.6 * point["x2"]


def has_noise(case, truth):
    result = case.told(case.noisy, 150, spread=1).result()
    noise = result.to_dict()["specs"]["y"]["noise"]
    return holds(result.risk, truth, 0.99, width=4) and noise == approx(0.4, rel=0.3)


def asked(case, **options):
    study = case.told(lambda y: y + 0.3 * np.sin(3 * y), **options)
    return [trial.point for trial in study.ask(3)]


def is_flag_counted(case):
    result = case.told(lambda y: "on" if y < 1 else "off", 60).result()
    return holds(result.risk, SF(1), width=2) or "no_model" in {w.code for w in result.doubts}


ROWS = [
    ("specs.y = { min = -2.5, max = 2 }", lambda c: c.has(SF(2.5) + SF(2))),
    ('specs.y = { max = "2 + x3" }', lambda c: c.has(SF(2 / 2**0.5))),
    ('specs.y = { max = 2, unit = "V" }', lambda c: holds(c.from_table("y [mV]", 1e3), SF(2))),
    ('specs.y = { equals = "on" }', is_flag_counted),
    (
        'specs.y = { max = 9, missing = "fail" }',
        lambda c: c.told(lambda y: y if y < 2 else np.nan).result().risk.bounds[1] > SF(2.1),
    ),
    (
        'specs.y = { max = 2, missing = "ignore" }',
        lambda c: c.has(SF(2), lambda y: y if c.rng.random() < 0.9 else np.nan),
    ),
    ('specs.y = { max = 3, noise = "real" }', lambda c: has_noise(c, SF(3 / 1.16**0.5))),
    ('specs.y = { max = 3, noise = "numerical" }', lambda c: has_noise(c, SF(3))),
    ('specs.y = { max = 2, take = "all" }', lambda c: c.has(SF(1), lambda y: [y + 1, y])),
    ('specs.y = { max = 2, take = "last" }', lambda c: c.has(SF(2), lambda y: [y + 1, y])),
    ("run.budget = 7", lambda c: c.study().run(plane).n_runs == 7),
    (
        "run = { budget = 1, confirm = 30 }",
        lambda c: c.told().run(plane).confirmed.mean() == approx(SF(2), rel=0.4),
    ),
    ("run.precision = 1e-6", lambda c: not c.told().result().enough_runs),
    ("run.precision = 0.9", lambda c: c.told().result().enough_runs),
    (
        "run.each_condition = true\nconditions.t = [0, 1.5]",
        lambda c: (
            c.study().run(lambda p: plane(p) - p["t"]).condition_risks["t = 1.5"].mean()
            == approx(SF(3.5), rel=0.2)
        ),
    ),
    ("run.beta = 2.6", lambda c: c.told().result().verdict == "fail"),
    ("run.max_risk = 0.005", lambda c: c.told().result().verdict == "fail"),
    (
        "run = { max_risk = 0.2, assurance = 0.99 }",
        lambda c: c.told().run(plane).audit.assurance >= 0.99,
    ),
    (
        "specs.y = { }\nrun.sigma = 2",
        lambda c: c.told().result().at_sigma["y"].min.value == approx(-2, rel=0.02),
    ),
    ('run.deadline = "0s"', lambda c: c.study().run(plane).stop_reason == "deadline"),
    ("run.workers = 2", lambda c: c.most_at_once() == 2),
    (
        'run = { criterion = "u", precision = 1e-6 }',
        lambda c: asked(c) != asked(c, lines="run.precision = 1e-6", name="other"),
    ),
    ('run.scheduler = "tcp://127.0.0.1:1"', lambda c: "For a program or a cluster" in c.refusal()),
    ('run.store = "far"', lambda c: c.study().ask() and (c.folder / "far/runs.sqlite").exists()),
]


@pytest.mark.parametrize("size", [3, 60])
@pytest.mark.parametrize(("lines", "works"), ROWS, ids=[lines for lines, _ in ROWS])
@pytest.mark.walkthrough
def test_a_key(tmp_path, size, lines, works):
    assert works(Case(tmp_path, size, lines))


def test_every_key_has_a_row():
    documents = [tomllib.loads(lines) for lines, _ in ROWS]
    assert {key for own in documents for key in own.get("run", ())} == {*RunEntry.model_fields}
    of_specs = {key for own in documents for key in own.get("specs", {}).get("y", ())}
    assert of_specs == {*SpecEntry.model_fields}


@pytest.mark.parametrize("samples", [{}, {"x1": 200}])
@pytest.mark.parametrize("size", [3, 60])
def test_a_timid_tolerance_raises_the_risk(size, samples):
    table = {f"x{i}": x for i, x in enumerate(np.random.default_rng(0).normal(0, 2, (size, 16)))}
    problem = rf.Problem(dict.fromkeys(table, stats.norm()), {"y": rf.Spec(max=2)}, samples=samples)
    table["y"] = plane(table) + 0.3 * np.sin(3 * table["x0"])
    timid, bold = (rf.assess(problem, table, eta=stats.beta(*own)) for own in ((1, 20), (20, 1)))
    assert timid.risk.mean() > 1.2 * bold.risk.mean()
