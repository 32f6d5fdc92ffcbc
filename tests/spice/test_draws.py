"""The rewritten deck draws as ngspice does: the same laws, shared in the same way.

Each deck puts its values on nodes. All are linear in the draws, so one run for each draw gives
their whole covariance, which ngspice's own Monte Carlo loop must bear out.
"""

import re
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.simulators.program import Program
from riskfield.study.equivalence.equivalence import check_netlist
from tests.support import program

NATIVE_RUNS = 600
G = "agauss(0, 3, 3)"


def two(body, head="", on_x=""):
    """Two instances of a subcircuit with the nodes p and q."""
    return f".subckt s p q {head}\n{body}\n.ends\nx1 n1 n2 s {on_x}\nx2 n3 n4 s {on_x}"


def resistors(first, second):
    return f"i1 0 {first} 1\nr1 {first} 0 m l=1 w=1\ni2 0 {second} 1\nr2 {second} 0 m l=1 w=1"


MODEL = f".model m r rsh={{100 + {G}}}"
BOTH = "v1 p 0 {a}\nv2 q 0 {a}"
# Each deck, and its number of draws.
FORMS = {
    "the five calls": (
        "v1 n1 0 {agauss(5, 6, 3)}\nv2 n2 0 {gauss(5, 0.6, 2)}\nv3 n3 0 {aunif(5, 2)}\n"
        "v4 n4 0 {unif(5, 0.2)}\nv5 n5 0 {limit(5, 2)}",
        5,
    ),
    "a parameter is a macro": (f".param a={G}\nv1 n1 0 {{a}}\nv2 n2 0 {{a-a}}", 3),
    "an alias is shared": (f".param a={G} b=a c=a\nv1 n1 0 {{b}}\nv2 n2 0 {{b+c}}", 2),
    "a macro in a subcircuit": (two(f".param a={G}\n{BOTH}"), 4),
    "a macro as a default": (two(BOTH, f"a={{{G}}}"), 4),
    "an alias in a subcircuit": (two(f".param g={G}\n.param a=g\n{BOTH}"), 2),
    "a call on the X line": (two(BOTH, "a=0", f"a={{{G}}}"), 2),
    "a model in a subcircuit": (two(f"{MODEL}\n{resistors('p', 'q')}"), 2),
    "a model at the top": (f"{MODEL}\n{two(resistors('p', 'q'))}", 1),
    "a function's body": (f".func f(x) {{x + {G}}}\nv1 n1 0 {{f(1)}}\nv2 n2 0 {{f(2)}}", 2),
    "a random argument": (f".func f(x) {{x + x}}\nv1 n1 0 {{f({G})}}\nv2 n2 0 1", 2),
    "a B source": (f".param a={G}\nb1 n1 0 v={{a}}\nb2 n2 0 v={G} + {G}", 3),
    "a multiplier": (two(f".param g={G}\n.param a=g\n{BOTH}", on_x="m=4"), 2),
    "a branch": (
        f".param k=1\n.if (k == 1)\nv1 n1 0 {{{G}}}\n.else\nv1 n1 0 {{9*{G}}}\n.endif\nv2 n2 0 1",
        1,
    ),
    "a shadowed call": (f".func gauss(a, b, c) {{a}}\nv1 n1 0 {{gauss(1, 2, 3) + {G}}}", 1),
    "a setting that is ignored": (two(BOTH, f"a={{{G}}}", "a=7"), 4),
    "a comment in a continued line": (f"v1 n1 0 {{1 +\n* agauss(0, 9, 1)\n+ {G}}}", 1),
}


def simulated(folder, deck):
    command = [program("ngspice"), "-b"]
    done = subprocess.run(command, input=deck, cwd=folder, capture_output=True, text=True)
    return np.array(re.findall(r"(?m)^n\d+ = (\S+)", done.stdout), dtype=float)


def written(folder, circuit, commands="op\nprint n1", keys=""):
    (folder / "d.cir").write_text(f"deck\n{circuit}\n.control\n{commands}\nquit\n.endc\n.end\n")
    (folder / "s.toml").write_text(f'[netlist]\nfile = "d.cir"\n{keys}\n[specs]\nn1.max = 3\n')
    return folder / "s.toml"


def compared(folder, circuit):
    """The number of draws, once the two decks are seen to agree."""
    nodes = sorted({*re.findall(r"\bn\d+\b", circuit)})
    once = f"op\nprint {' '.join(nodes)}"
    loop = f"setseed 1\nrepeat {NATIVE_RUNS}\nreset\n{once}\ndestroy all\nend"
    written(folder, circuit, loop)
    theirs = simulated(folder, (folder / "d.cir").read_text()).reshape(NATIVE_RUNS, len(nodes))
    file = StudyFile.load(written(folder, circuit, once))
    deck, names = Program.of(file).decks[0], list(file.problem.factors)
    points = [{}, *({name: file.problem.marginal(name).std()} for name in names)]
    mean, *moved = (simulated(folder, deck.filled(point).decode()) for point in points)
    slopes = np.array(moved) - mean
    covariance, std = slopes.T @ slopes, np.linalg.norm(slopes, axis=0)
    error = 4.5 / np.sqrt(NATIVE_RUNS)
    assert (np.abs(theirs.mean(axis=0) - mean) <= error * std + 1e-6).all()
    assert (np.abs(np.cov(theirs.T) - covariance) <= 1.5 * error * np.outer(std, std) + 1e-6).all()
    # A draw too many or too few, or one shared wrongly, changes what stays exactly constant.
    spread = np.linalg.matrix_rank(theirs - theirs.mean(axis=0), 0.01)
    assert spread == np.linalg.matrix_rank(slopes, 0.001)
    return len(names)


@pytest.mark.parametrize("form", FORMS)
def test_a_form(tmp_path, form):
    circuit, draws = FORMS[form]
    assert compared(tmp_path, circuit) == draws


def sums(*names):
    terms = st.lists(st.sampled_from([G, "aunif(1, 2)", "2", *names]), min_size=1, max_size=2)
    return terms.map(lambda own: "{" + " + ".join(own) + "}")


@st.composite
def circuits(draw):
    top = ["a", "b", "f(1)"]
    return f"""
.param a={{{G}}}
.param b={draw(sums("a"))}
.func f(x) {{x + {G}}}
.subckt inner p k=0
.param c={draw(sums(*top, "k"))}
v1 p 0 {draw(sums(*top, "c", "k"))}
.ends
.subckt outer p q j=0
.param d={draw(sums(*top, "j"))}
x1 p inner k={draw(sums(*top, "d", "j"))}
v2 q 0 {draw(sums(*top, "d"))}
.ends
x1 n1 n2 outer j={draw(sums(*top))}
x2 n3 n4 outer
v5 n5 0 {{b + a}}"""


@settings(max_examples=12)
@given(circuit=circuits())
def test_generated_decks(tmp_path_factory, circuit):
    assert compared(tmp_path_factory.mktemp("deck"), circuit) > 0


def test_a_deck_gives_its_closed_form_and_a_failing_part(tmp_path):
    """n1 is the sum of a process draw with a deviation of 1, and a mismatch draw with one of 2."""
    circuit = f".param a={G} b=a\n" + two("v1 p 0 {b + agauss(0, 2, 1)}\nv2 q 0 0")
    program("ngspice")
    check_netlist(StudyFile.load(path := written(tmp_path, circuit, keys='only = "x1"')))
    result = rf.Study.load(path).run()
    assert result.risk.mean() == approx(0.08986, rel=0.05)
    groups = {group.name: group for group in result.groups}
    assert groups["x1"].share == approx(0.8, abs=0.1)
    assert groups["x1"].halved == approx(0.01695, rel=0.2)
    part = Program.of(StudyFile.load(path)).decks[0].filled(result.corners[0].point)
    assert simulated(tmp_path, part.decode()) == approx([3], abs=0.1)


@pytest.mark.parametrize(
    ("circuit", "commands", "words"),
    [
        (".include nowhere.lib", "op", "line 2.*nowhere.lib"),
        (".lib kit ff", "op", "line 2.*ff"),
        (".include circle", "op", "circle, line 1"),
        ("v1 n1 0 {aunif(0, 1, 2)}", "op", "line 2.*aunif"),
        ("v1 n1 0 trnoise(1 1n 0 0)", "op", "line 2"),
        ("v1 n1 0 1", "foreach d v1\nalter $d = sunif(0)\nend", "line 5.*also sweeps"),
        ("v1 n1 0 1", "let x = sgauss(vector(3))", "line 4.*sgauss"),
        (".subckt s p\nx1 p s\n.ends\nx1 n1 s", "op", "line [23]"),
        ("v1 n1 0 1", "op", "nothing in the deck varies"),
    ],
)
def test_a_refusal_names_the_place(tmp_path, circuit, commands, words):
    (tmp_path / "kit").write_text(".lib tt\n.endl\n")
    (tmp_path / "circle").write_text(".include circle\n")
    with pytest.raises(rf.InputError, match=words):
        rf.Problem.load(written(tmp_path, circuit, commands))


def test_a_changed_include_is_a_changed_model(tmp_path):
    (kit := tmp_path / "kit").write_text(f"v1 n1 0 {{{G}}}\n")
    program("ngspice")
    rf.Study.load(path := written(tmp_path, ".include kit")).run(budget=6)
    kit.write_text(f"v1 n1 0 {{1 + {G}}}\n")
    with pytest.raises(rf.InputError, match=r"has changed.*kit"):
        rf.Study.load(path).run()
