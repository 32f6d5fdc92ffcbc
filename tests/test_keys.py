"""Every key of a study file does what the manual says. A new key needs a row in KEYS."""

import math
import re
import tomllib
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel
from pytest import approx

import riskfield as rf
from riskfield.problem.studyfile.schema import StudyEntry
from riskfield.simulators.cheap import cheap_study
from tests.study_case import LOOPBACK, POINTS, Case, manual, script


def first_point(case):
    return rf.Study.load(case.path).ask(2)[1].point


def factor(keys, mean, std):
    return f"factors.a = {{ {keys} }}", lambda s: s.has(mean, std)


def netlist(keys, *draws):
    lines = f'netlist = {{ file = "d.cir", {keys} }}'
    return lines, lambda s: [*s.file.problem.netlist.draws] == [*draws]


def cheap(keys, holds, *lines):
    return "\n".join([f"simulator.cheap = {{ {keys} }}", *lines]), lambda s: holds(s.cheap_y)


def cheap_script(text, keys, holds):
    return cheap(f"command = ['sh', '-c', '{text} # {{{{a}}}}'], {keys}", holds)


KEYS = [
    cheap(
        "set = { k = 3 }, cost = 0.2",
        lambda y: y == 3,
        'factors.k = { value = 7 }\nsimulator.command = ["echo", "y = {{k}}\\n{{a}}"]',
    ),
    cheap('python = "model.py:f", interpreter = "python3"', lambda y: y == 5),
    cheap('command = ["sh", "sim.sh"], templates = ["sim.sh"]', lambda y: y == 0),
    cheap_script("cat card; exit 4", 'files = ["card"], ok_exit_codes = [4]', lambda y: y == 4),
    cheap_script("sleep 99", "timeout = 0.1", lambda y: "timeout" in y),
    cheap_script("echo y = 1; echo oh", 'abort_patterns = ["^oh"]', lambda y: "up: oh" in y),
    cheap_script("echo y = 1", 'finished = "done"', lambda y: "never printed" in y),
    cheap_script(
        "echo 6V > f",
        "responses.y = { file = 'f', pattern = '(.V)', unit = 'mV' }",
        lambda y: y == 6000,
    ),
    cheap_script(
        "echo a,b > t; echo 1,2 >> t",
        'responses.y = { file = "t", result = "b", take = "last" }',
        lambda y: y == 2,
    ),
    cheap_script(
        "echo 1 > t",
        'responses.y = { file = "t", set = "A", step = 1, increment = "last" }',
        lambda y: "has no sets or steps" in y,
    ),
    (
        'netlist.file = "d.cir"\nsimulator.command = ["ngspice", "-b", "d.cir"]\n'
        'simulator.cheap = { file = "d.cir", once = true, vary = "mismatch", only = ["x1"], '
        "same = [], params = { g = 1 }, sections = { }, add_mismatch = { }, "
        'multipliers = "units" }',
        lambda s: [*cheap_study(s.file).problem.netlist.draws] == ["x1.v"],
    ),
    ('title = "Latch"', lambda s: s.file.problem.title == "Latch"),
    ("seed = 7", lambda s: first_point(s) != first_point(Case(name="other.toml"))),
    factor('mean = "2 kV", std = "5%", unit = "V"', 2000, 100),
    netlist('same = [["x1", "x2"]], vary = "mismatch", once = true', "x1.v"),
    netlist("params = { p = 0, g = 0 }, sections = { }", "x1.v", "x2.v"),
    netlist(
        'vary = "process", once = true, multipliers = "units", add_mismatch = {}', "shared", "g"
    ),
    factor('characteristic = 10, fractile = "2.275%", std = 1', 12, 1),
    factor('distribution = "lognormal", median = 1, sigma = 0.5', math.exp(0.125), 0.6039),
    factor('distribution = "student", df = 4, location = 1, scale = 1', 1, 2**0.5),
    factor('distribution = "rayleigh", scale = 1', 1.25331, 0.65514),
    factor('distribution = "frechet", mean = 3, std = 1', 3, 1),
    factor('distribution = "gumbel", location = 1, scale = 2', 2.15443, 2.5651),
    (
        'factors.a = { distribution = "gumbel", characteristic = 5, fractile = 0.98, std = "25%" }',
        lambda s: (s.law.ppf(0.98), s.law.std() / s.law.mean()) == approx((5, 0.25)),
    ),
    (
        "time.years = 10\nfactors.a = { mean = 0, std = 1, yearly = true }",
        lambda s: rf.Study.load(s.path).run().risk.mean() == approx(1 - 0.97725**10, rel=0.1),
    ),
    (
        'factors.a = { mean = 3, std = 1, field = { points = "n.inp", set = "ALL", length = 1, '
        'kernel = "exponential" } }\nsimulator.command = ["echo", "y = {{a[1]}}"]',
        lambda s: s.y == 3 and s.file.problem.fields["a"].ids.tolist() == [4, 7],
    ),
    (
        'observed.proof = "y < 2.5"',
        lambda s: s.study.result().risk.mean() == approx(0.01664, rel=0.05),
    ),
    (
        "run.each_condition = true\nconditions.t = [1, 2]",
        lambda s: rf.Study.load(s.path).ask(1)[0].point["t"] in (1, 2),
    ),
    ("run.beta = 3", lambda s: s.study.result().max_risk == approx(0.00135, rel=1e-3)),
    factor("nominal = 10, tolerance = 2, sigmas = 4", 10, 0.5),
    factor('nominal = 10, tolerance = "+0.3/-0", cpk = 2', 10.15, 0.025),
    factor('nominal = -10, tolerance = "-1% / +5%"', -9.8, 0.1),
    factor('distribution = "uniform", nominal = 1, tolerance = "+0.3/+0.1"', 1.2, 0.2 / 12**0.5),
    (script("echo y = 1", 'simulator.finished = "done"'), lambda s: "never printed" in s.y),
    ('simulator.crashes = "fail"', lambda s: [*s.file.problem.specs] == ["y", "finishes"]),
    (
        'simulator.python = "model.py:f"\nsimulator.interpreter = "python3"',
        lambda s: s.y == 5,
    ),
    (
        script(
            "echo a,b > t; echo 1,2 >> t",
            'simulator.responses.y = { file = "t", result = "b" }',
        ),
        lambda s: s.y == 2,
    ),
    (
        script(
            "echo 1 > t",
            'simulator.responses.y = { file = "t", set = "A", step = 1, increment = "last" }',
        ),
        lambda s: "has no sets or steps" in s.y,
    ),
    factor('distribution = "lognormal", mu = 0, sigma = 0.5', math.exp(0.125), 0.6039),
    factor('distribution = "triangular", low = 0, mode = 0, high = 3', 1, 0.5**0.5),
    factor('distribution = "beta", alpha = 1, beta = 3', 0.25, 0.0375**0.5),
    factor('distribution = "weibull", shape = 1, scale = 2', 2, 2),
    factor("values = [1, 2, 3, 4, 5]", 3, 2.5**0.5),
    factor('file = "runs.csv", column = "y"', np.mean(POINTS), np.std(POINTS, ddof=1)),
    factor("values = [1, 3], weights = [0.75, 0.25]", 1.5, 0.75**0.5),
    factor('distribution = "binomial", n = 4, p = 0.5', 2, 1),
    factor('distribution = "poisson", mean = 4', 4, 2),
    factor('distribution = "weibull", mean = 8, std = 1', 8, 1),
    factor('distribution = "gev", mean = 4, std = 1, shape = 0.1', 4, 1),
    factor('distribution = "gev", location = 1, scale = 2, shape = 0', 2.15443, 2.5651),
    factor('distribution = "lognormal", mu = 0, sigma = 0.5, shift = 3', 4.13315, 0.6039),
    ("factors.a = { mean = 0, std = 1, samples = 12 }", lambda s: s.law.samples == 12),
    (
        'factors.k = { value = 7 }\nsimulator.command = ["echo", "y = {{k}}\\n{{a}}"]',
        lambda s: s.y == 7,
    ),
    (
        'factors.b = { mean = 0, std = 1, simulated = true }\nspecs.y = { max = "b" }',
        lambda s: s.file.problem.inputs == ["a", "b"],
    ),
    (
        'conditions.t = [5, 6]\nsimulator.command = ["echo", "y = {{t}}\\n{{a}}"]',
        lambda s: s.y == 5 and len(s.file.problem.conditions) == 2,
    ),
    (
        'formulas.top = "4 / 2"\nspecs.y = { max = "top" }',
        lambda s: s.study.result().risk.mean() == approx(0.0228, rel=0.02),
    ),
    (script("echo y = on", 'specs.y = { equals = "on" }'), lambda s: s.y == "on"),
    (
        'specs.y = { max = 2, missing = "fail", noise = "numerical", take = "last" }',
        lambda s: (
            s.file.problem.specs["y"]
            == rf.Spec(max=2, missing="fail", noise="numerical", take="last")
        ),
    ),
    (
        script("echo y = 2V", 'simulator.responses.y = { take = "all", unit = "mV" }'),
        lambda s: s.y == 2000 and s.file.problem.responses["y"].take == "all",
    ),
    (
        'factors.b = { mean = 0, std = 1 }\ncorrelations = [{ file = "r.csv", kind = "pearson" }]',
        lambda s: s.file.problem.space.correlation[0, 1] == approx(0.3, abs=1e-3),
    ),
    (
        'factors.b = { mean = 0, std = 1 }\ncorrelations = [{ between = ["a", "b"], value = 0.8 }]',
        lambda s: s.file.problem.space.correlation[0, 1] == approx(0.8),
    ),
    (
        'specs.y = { min = 1, max = "3 V", unit = "mV" }',
        lambda s: (s.file.problem.specs["y"].bounds, s.read(b"a,y [V]\n0,2")) == ((1, 3e3), [2e3]),
    ),
    ('table.sheet = "New"', lambda s: s.read({"Old": 1, "New": 2}) == [2]),
    ('table.encoding = "cp500"', lambda s: s.read("a,y\n0,2".encode("cp500")) == [2]),
    ('table.decimal = ","', lambda s: s.read(b"a\ty\n0\t1,500") == [1.5]),
    ('table.suffix_m = "mega"', lambda s: s.read(b"a,y\n0,2M") == [2e6]),
    ("table.failed_values = [-9]", lambda s: np.isnan(s.read(b"a,y\n0,-9")).all()),
    ('table.columns = { y = "Out" }', lambda s: s.read(b"a,y,Out\n0,1,2") == [2]),
    ('table.columns = ["y", "a"]', lambda s: s.read(b"2,0") == [2]),
    ('simulator.python = "model.py:f"', lambda s: s.y == 5),
    ('simulator.command = ["sh", "sim.sh"]\nsimulator.templates = ["sim.sh"]', lambda s: s.y == 0),
    (script("cat card", 'simulator.files = ["card"]'), lambda s: s.y == 4),
    (script("sleep 99", 'simulator.timeout = "0.1s"'), lambda s: "timeout" in s.y),
    (script("cat ../x; echo y = 3 > ../x", "simulator.retries = 1"), lambda s: s.y == 3),
    (
        script("echo out 6 > f", "simulator.responses.y = { file = 'f', pattern = 'out (.)' }"),
        lambda s: s.y == 6,
    ),
    (
        script("echo y = 1; echo oh", 'simulator.abort_patterns = ["^oh"]'),
        lambda s: "up: oh" in s.y,
    ),
    (script("echo y = 1; exit 4", "simulator.ok_exit_codes = [4]"), lambda s: s.y == 1),
    (
        "simulator.keep_folders = true",
        lambda s: s.study.run(budget=11) and Path("s.riskfield/runs/0011/work").is_dir(),
    ),
    ('run.budget = 11\nrun.deadline = "12h"', lambda s: s.run().n_runs == 11),
    ("run.precision = 1e-9", lambda s: not s.study.result().enough_runs),
    ('run.max_risk = "1%"', lambda s: not s.study.result().meets_max_risk),
    ("run.budget = 1\nrun.confirm = 20", lambda s: s.run().confirmed),
    ("run.sigma = 4.5", lambda s: s.study.result().goal.sigma == 4.5),
    ("run.assurance = 0.8", lambda s: s.study.result().goal.assurance == 0.8),
    ('run.deadline = "0s"', lambda s: s.run().stop_reason == "deadline"),
    ("run.deadline = 2001-05-04T08:00:00", lambda s: s.run().stop_reason == "deadline"),
    ("run.workers = 2\nrun.precision = 1e-9", lambda s: s.most_at_once() == 2),
    (
        'run.criterion = "u"\nrun.precision = 1e-9',
        lambda s: s.study.ask()[0] != Case("run.precision = 1e-9", "other.toml").study.ask()[0],
    ),
    ('run.scheduler = "SCHEDULER"\ncluster.wait = 0.1', lambda s: "no workers" in s.fault()),
    (
        f'cluster.system = "pbs"\ncluster.secure = false\n'
        f'cluster.options = {{ queue = "long", scheduler_options = {{ {LOOPBACK} }} }}',
        lambda s: "#PBS -q long" in (script := s.job_script()) and "tcp://" in script,
    ),
    (
        'run.scheduler = "SCHEDULER"\n'
        'cluster = { ca_file = "card", cert_file = "card", key_file = "k" }',
        lambda s: "cluster.key_file" in s.fault(rf.InputError),
    ),
    ('run.store = "far/away"', lambda s: s.study and Path("far/away/runs.sqlite").exists()),
    (
        'factors."m*.vt" = { mean = 0, std = 1, count = 2 }',
        lambda s: list(s.file.problem.factors) == ["a", "m1.vt", "m2.vt"],
    ),
    netlist('vary = "process", once = true', "shared", "g"),
    netlist('vary = "mismatch", only = ["x2"], once = true', "x2.v"),
    (
        'variables.v = { low = "1 cm", high = 30, start = 14.9, step = 2, unit = "mm" }\n'
        'factors.a = { mean = "v", std = 1 }\noptimise.maximise = "v"',
        lambda s: s.has(14, 1) and s.file.problem.sense == -1,
    ),
    (
        'variables.v = { low = 1, high = 3, simulated = true }\noptimise.minimise = "v"\n'
        'factors.a = { mean = "v", std = 1 }',
        lambda s: s.file.problem.inputs == ["a", "v"] and s.file.problem.sense == 1,
    ),
]


@pytest.mark.parametrize(("lines", "holds"), KEYS, ids=[lines[-50:] for lines, _ in KEYS])
def test_a_key(filled, lines, holds):
    assert holds(Case(filled(lines)))


def section_of(annotation):
    """The section that a field holds, and whether it holds them by the user's names."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, False
    for inner in get_args(annotation):
        if found := section_of(inner):
            return found[0], found[1] or get_args(annotation)[0] is str
    return None


def keys_of(document=None, section=StudyEntry):
    """Keys such as `factors.mean`: those that a document uses, or with None all that there are."""
    keys = set()
    for key in section.model_fields if document is None else document:
        keys.add(key)
        if key in section.model_fields and (
            inner := section_of(section.model_fields[key].annotation)
        ):
            entries = None if document is None else document[key]
            entries = [*entries.values()] if entries and inner[1] else entries
            for entry in entries if isinstance(entries, list) else [entries]:
                given = entry if isinstance(entry, dict | None) else {"value": entry}
                keys |= {f"{key}.{name}" for name in keys_of(given, inner[0])}
    return keys


def test_every_key_has_a_row():
    covered = set().union(*(keys_of(tomllib.loads(lines)) for lines, _ in KEYS))
    assert keys_of() == covered
    for snippet in re.findall(r"```toml\n(.*?)```", manual(), re.S):
        assert keys_of(tomllib.loads(snippet)) <= covered
    pages = manual("study-file.md", "simulators.md", "tables.md", "netlists.md", "optimising.md")
    cells = [
        line.split("|")[2 if title != "Key" else 1]
        for title, table in re.findall(r"^\| (Key|`distribution`) \|.*\n((?:\|.*\n)+)", pages, re.M)
        for line in table.splitlines()
    ]
    listed = set(re.findall(r"`([a-z_]+)`", " ".join(cells)))
    assert len(listed) > 25
    assert listed <= {key.rpartition(".")[2] for key in covered}
