"""Every flag of the command does what the manual says. A new flag needs a row in FLAGS."""

import json
import re
import shlex
from pathlib import Path

import pytest
from pytest import approx
from typer.main import get_command
from typer.testing import CliRunner

import riskfield as rf
from riskfield.cli.commands import app
from tests.study_case import Case, manual, script
from tests.support import program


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


def is_at_beta(done):
    return value(done, "max_risk") == approx(0.00135, rel=1e-3)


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
    ("check s.toml --report r.html", lambda done: "the nominal run" in text("r.html")),
    ("check s.toml --all", lambda done: len(rf.Study.load("s.toml").trials) == 1),
    (
        f"TOLD; run s.toml {QUICK} --budget 10 --confirm 20",
        lambda done: value(done, "confirmed", "runs") == 20,
    ),
    (
        "optimise v.toml --max-risk 1% --confirm 20",
        lambda done: "one design" in str(done.exception),
    ),
    ("init new --example spring", lambda done: "Valve spring" in text("new/study.toml")),
    ("init new --table runs.csv --response a", lambda done: "Factors: y." in done.stdout),
    ("init new --netlist d.cir", lambda done: "y = { }  # 0 at nominal" in text("new/study.toml")),
    (
        f"optimise v.toml {COMMON} {GOAL} --sign-off --assurance 90% --workers 2 "
        "--budget 60 --deadline 1h",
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
    (f"assess s.toml runs.csv {QUICK} --beta 3", is_at_beta),
    (f"TOLD; run s.toml {QUICK} --budget 10 --beta 3", is_at_beta),
    (f"optimise v.toml {QUICK} --budget 12 --beta 3", is_at_beta),
    (f"whatif s.toml runs.csv {QUICK} --set y.max=1 --beta 3", is_at_beta),
    (
        f"whatif s.toml runs.csv {QUICK} --sweep y.max=1:2",
        lambda done: (
            value(done, "sweep", 5, "value") == 1.5
            and value(done, "sweep", 5, "risk", "mean") == approx(0.0668, rel=0.03)
        ),
    ),
    ("run s.toml --each-condition", lambda done: "no [conditions]" in str(done.exception)),
    (
        "optimise v.toml --max-risk 1% --each-condition",
        lambda done: "each_condition is not for" in str(done.exception),
    ),
    ("assess s.toml runs.csv --sigma 8", lambda done: "Invalid value" in done.stderr),
    ("run s.toml --sigma 0.5", lambda done: "Invalid value" in done.stderr),
    ("optimise v.toml --sigma 8", lambda done: "Invalid value" in done.stderr),
    ("run s.toml --assurance 0.999", lambda done: "at most 0.99" in str(done.exception)),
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
        f"TOLD; run s.toml --budget 1 {QUICK}; EDIT; run s.toml --budget 5 --reuse --json",
        lambda done: (value(done, "runs"), value(done, "earlier_runs")) == (5, 10),
    ),
    ("TOLD; ask s.toml; EDIT; ask s.toml --reuse", lambda done: "earlier-1" in done.stderr),
    ("optimise v.toml --reuse --start-over", lambda done: "contradict" in str(done.exception)),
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
