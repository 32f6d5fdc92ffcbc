"""Every key of a study file and every flag of the command does what the manual says.

A new key needs a row in KEYS, and a new flag one in FLAGS. A row covers what it writes.
"""

import json
import math
import re
import shlex
import tomllib
from contextlib import chdir, closing
from functools import cached_property
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from pydantic import BaseModel
from pytest import approx
from typer.main import get_command
from typer.testing import CliRunner

import riskfield as rf
from riskfield.cli.commands import app
from riskfield.problem.schema import StudyEntry
from riskfield.problem.studyfile import StudyFile
from riskfield.simulators.queue import Queue
from riskfield.study.nominal_run import try_nominal
from riskfield.study.rows import read_runs
from tests.support import ROOT, program

# A row's lines are added to these, or replace those with the same key. The risk is 2.28%.
BASE = """
factors.a = { mean = 0, std = 1 }
specs.y = { max = 2 }
simulator.command = ["sh", "-c", "echo y = {{a}}"]
"""
POINTS = [-3, -2.2, -1.5, -0.7, 0.1, 0.8, 1.4, 1.9, 2.4, 3]
FILES = {
    "runs.csv": "a,y\n" + "".join(f"{a},{a}\n" for a in POINTS),
    "better.csv": "a,y\n3,7.25\n",
    "sim.sh": "echo y = {{a}}",
    "card": "y = 4",
    "r.csv": ",a,b\na,1,0.3\nb,0.3,1\n",
    "d.cir": """deck
.param p=agauss(0, 1, 1) shared=p
.include kit
x1 1 part
x2 2 part
.control
op
let y = v(1) + v(2)
print y
.endc
""",
    "kit": """.param g=agauss(0, 1, 1)
.subckt part n
.param own=agauss(0, 1, 1)
b1 n 0 v={shared + own + g}
.ends
""",
    "model.py": "def f(point):\n    return point['a'] + 5",
}
LOOPBACK = 'host = "127.0.0.1", dashboard_address = "127.0.0.1:0"'


class Case:
    """A study in the current folder, and the things to ask of it."""

    def __init__(self, lines="", name="s.toml"):
        pairs = (line.partition(" = ") for line in (BASE + lines).splitlines())
        values = {key: value for key, _, value in pairs if key}
        if "simulator.python" in values:
            del values["simulator.command"]
        self.path = Path(name).absolute()
        self.path.write_text("\n".join(map(" = ".join, values.items())), encoding="utf-8")

    @cached_property
    def file(self):
        return StudyFile.load(self.path)

    @property
    def law(self):
        return self.file.problem.marginal("a")

    def has(self, mean, std):
        return (self.law.mean(), self.law.std()) == approx((mean, std), rel=1e-4, abs=1e-9)

    def read(self, data):
        """The column `y` of a table."""
        if isinstance(data, dict):
            with pd.ExcelWriter("t", engine="openpyxl") as book:
                for name, y in data.items():
                    pd.DataFrame({"a": [1], "y": [y]}).to_excel(book, sheet_name=name)
        else:
            Path("t").write_bytes(data)
        return [*read_runs(self.file.problem, "t").columns["y"]]

    @cached_property
    def outcome(self):
        return try_nominal(self.file)[0]

    @property
    def y(self):
        return self.outcome.reason or self.outcome.responses["y"]

    @cached_property
    def study(self):
        """With enough runs for an answer."""
        study = rf.Study.load(self.path, method="mle")
        study.tell_table("runs.csv")
        return study

    def run(self, **options):
        return self.study.run(lambda point: point["a"], **options)

    def most_at_once(self):
        seen = []
        self.run(budget=12, progress=seen.append)
        return max(progress.pending for progress in seen)

    def fault(self, kind=OSError):
        with pytest.raises(kind) as caught:
            self.study.run()
        return str(caught.value)

    def job_script(self):
        with closing(Queue(self.file.entry.cluster, 1, None, Path())) as queue:
            return queue.cluster.job_script()


def first_point(case):
    return rf.Study.load(case.path).ask(2)[1].point


def factor(keys, mean, std):
    return f"factors.a = {{ {keys} }}", lambda s: s.has(mean, std)


def netlist(keys, *draws):
    lines = f'netlist = {{ file = "d.cir", {keys} }}'
    return lines, lambda s: [*s.file.problem.netlist.draws] == [*draws]


def script(text, *lines):
    return "\n".join([f"simulator.command = ['sh', '-c', '{text} # {{{{a}}}}']", *lines])


KEYS = [
    ('title = "Latch"', lambda s: s.file.problem.title == "Latch"),
    ("seed = 7", lambda s: first_point(s) != first_point(Case(name="other.toml"))),
    factor('mean = "2 kV", std = "5%", unit = "V"', 2000, 100),
    factor("nominal = 10, tolerance = 2, sigmas = 4", 10, 0.5),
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


def text(name):
    return Path(name).read_text(encoding="utf-8")


def obeyed(done):
    """Whether the flags in COMMON took effect."""
    found = json.loads(done.stdout)
    return (found["seed"], found["method"]) == (5, "mle") and "<html" in text("r.html")


def judged(done):
    """The same for those in GOAL."""
    enough = json.loads(done.stdout)["enough_runs"]
    return done.exit_code == 3 and enough and "y max" in text("c.csv")


def value(done, *keys):
    found = json.loads(done.stdout)
    for key in keys:
        found = found[key]
    return found


SIZED = """cluster.wait = 0.1
variables.v = { low = -2, high = 2, step = 0.5 }
factors.a = { mean = "v", std = 1 }
optimise.maximise = "v"
"""
QUICK = "--json --method mle"
COMMON = f"{QUICK} --seed 5 --report r.html"
GOAL = "--max-risk 1% --precision 90% --corners c.csv"
# Commands in order, with a check of the last. TOLD stores runs.csv, and EDIT changes the simulator.
FLAGS = [
    ("--version", lambda done: rf.__version__ in done.stdout),
    ("assess --help", lambda done: "--max-risk" in done.stdout),
    ("init new --example spring", lambda done: "Valve spring" in text("new/study.toml")),
    ("init new --table runs.csv --response a", lambda done: "Factors: y." in done.stdout),
    ("init new --netlist d.cir", lambda done: "y = { }  # 0 at nominal" in text("new/study.toml")),
    (
        f"optimise v.toml {COMMON} {GOAL} --sign-off --workers 2 --budget 60 --deadline 1h",
        lambda done: (
            obeyed(done)
            and (done.exit_code, value(done, "design")) == (0, {"v": -0.5})
            and "y max" in text("c.csv")
        ),
    ),
    (
        "optimize v.toml --budget 2 --max-risk 1% --start-over",
        lambda done: len(rf.Study.load("v.toml").trials) == 2,
    ),
    (
        "optimise v.toml --max-risk 1% --keep-runs --start-over",
        lambda done: "contradict" in str(done.exception),
    ),
    (
        "optimise v.toml --max-risk 1% --scheduler SCHEDULER",
        lambda done: "no workers" in str(done.exception),
    ),
    (f"assess s.toml runs.csv {COMMON} {GOAL}", lambda done: obeyed(done) and judged(done)),
    (
        f"assess s.toml runs.csv {QUICK} --precision 1e-9",
        lambda done: not value(done, "enough_runs"),
    ),
    (
        f"TOLD; run s.toml {COMMON} {GOAL} --budget 12 --workers 2",
        lambda done: obeyed(done) and judged(done) and value(done, "runs") <= 12,
    ),
    (
        f"TOLD; run s.toml {QUICK} --deadline 0s",
        lambda done: value(done, "stop_reason") == "deadline",
    ),
    (f"assess s.toml runs.csv {QUICK} --max-risk 9% --sign-off", lambda done: done.exit_code == 4),
    ("TOLD; run s.toml --budget 9 --max-risk 1% --sign-off", lambda done: done.exit_code == 3),
    ("TOLD; cancel s.toml 1 2; export s.toml", lambda done: done.stdout.count("cancelled") == 2),
    ("TOLD; run s.toml --scheduler SCHEDULER", lambda done: "no workers" in str(done.exception)),
    (
        f"TOLD; run s.toml --budget 11 {QUICK}; EDIT; run s.toml --budget 11 --keep-runs {QUICK}",
        lambda done: value(done, "runs") == 11,
    ),
    (
        "TOLD; run s.toml --budget 1 --start-over",
        lambda done: Path("s.riskfield/earlier-1").exists() and "earlier runs" in done.stderr,
    ),
    (
        "ask s.toml -n 3 --seed 5 --output 5.csv; ask other.toml -n 3 -o 0.csv",
        lambda done: text("5.csv") != text("0.csv") and len(text("5.csv").splitlines()) == 4,
    ),
    (
        "TOLD; tell s.toml better.csv --replace; export s.toml --output 1; export s.toml -o 2",
        lambda done: ",7.25" in text("1") == text("2"),
    ),
    (
        f"whatif s.toml runs.csv {COMMON} --set y.max=1 --yield 99.865% --max-risk 5%",
        lambda done: (
            obeyed(done)
            and done.exit_code == 3
            and value(done, "risk", "mean") == approx(0.1587, rel=0.02)
            and "y" in value(done, "limits")
        ),
    ),
    (
        f"centre s.toml runs.csv {COMMON} --move a=-0.5:1",
        lambda done: obeyed(done) and value(done, "means", "a") == approx(-0.5, abs=0.01),
    ),
]


@pytest.fixture
def filled(tmp_path, request):
    """Works in a folder with FILES, and gives SCHEDULER the address of one with no workers."""

    def filled(words):
        if "SCHEDULER" not in words:
            return words
        cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        request.addfinalizer(cluster.close)
        return words.replace("SCHEDULER", cluster.scheduler_address)

    with chdir(tmp_path):
        for name, content in FILES.items():
            Path(name).write_text(content)
        yield filled


@pytest.mark.parametrize(("lines", "holds"), KEYS, ids=[lines[-50:] for lines, _ in KEYS])
def test_a_key(filled, lines, holds):
    assert holds(Case(filled(lines)))


@pytest.mark.parametrize(("commands", "holds"), FLAGS, ids=[line[-50:] for line, _ in FLAGS])
def test_a_flag(filled, commands, holds):
    Case("cluster.wait = 0.1"), Case(name="other.toml"), Case(SIZED, "v.toml")
    if "--netlist" in commands:
        program("ngspice")
    done = None
    for command in filled(commands).split("; "):
        assert done is None or done.exit_code == 0, done.exception
        if command == "TOLD":
            rf.Study.load("s.toml").tell_table("runs.csv")
        elif command == "EDIT":
            Case(script("echo y = {{a}}"))
        else:
            done = CliRunner().invoke(app, shlex.split(command))
    assert holds(done), (done.output, done.exception)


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


def manual(*pages):
    paths = [ROOT / "docs" / page for page in pages] or [
        ROOT / "README.md",
        *ROOT.glob("docs/*.md"),
    ]
    return "\n".join(path.read_text(encoding="utf-8") for path in paths)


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


def test_every_flag_has_a_row():
    commands = [shlex.split(command) for line, _ in FLAGS for command in line.split("; ")]
    covered = {(words[0], word) for words in commands for word in words if word.startswith("-")}
    group = get_command(app)
    offered = {(flag, flag) for option in group.params for flag in option.opts}
    for name, command in group.commands.items():
        if not command.hidden:  # those are other spellings
            offered |= {(name, flag) for option in command.params for flag in option.opts}
    assert {pair for pair in offered if pair[1].startswith("-")} <= covered
    start = rf"(?:^riskfield |`(?:riskfield |(?:{'|'.join(group.commands)}) |(?=--)))"
    spans = re.findall(start + r"([^`\n]*)", manual(), re.M)
    documented = set(re.findall(r"(?<!\S)--?[a-z][a-z-]*", " ".join(spans)))
    assert len(documented) > 20
    assert documented <= {flag for _, flag in covered}
