"""A small study in the current folder, for the tests of keys and of flags."""

from contextlib import closing
from functools import cached_property
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.simulators.queue import Queue
from riskfield.study.exchange.rows import read_runs
from riskfield.study.nominal_run import try_cheap, try_nominal
from tests.support import ROOT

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
    "n.inp": "*NODE, NSET=ALL\n4, 0, 0, 0\n7, 1, 0, 0\n",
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

    @property
    def cheap_y(self):
        outcome = try_cheap(self.file)[1]
        return outcome.reason or outcome.responses["y"]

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


def manual(*pages):
    paths = [ROOT / "docs" / page for page in pages] or [
        ROOT / "README.md",
        *ROOT.glob("docs/*.md"),
    ]
    return "\n".join(path.read_text(encoding="utf-8") for path in paths)


def script(text, *lines):
    return "\n".join([f"simulator.command = ['sh', '-c', '{text} # {{{{a}}}}']", *lines])
