"""ngspice as the judge: a wrong rewriting stops the study, whatever rule was missed."""

import re
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import riskfield as rf
from riskfield.problem.studyfile import kit
from riskfield.simulators.program import loaded
from riskfield.spice import blocks, calls, files, instances, rules, values
from riskfield.study.equivalence.equivalence import EquivalenceCheck, check_netlist
from riskfield.study.nominal_run import try_nominal
from tests.support import case, codes, edit, program, riskfield

NEVER = re.compile("(?!)()()")
STOPPED = "would not simulate the circuit that you wrote"
PAIR = "i1 0 out 1m\nx1 out n s\nx2 n 0 s\n.subckt s a b\nr1 a b {own}\n.ends\n"


def study(folder, circuit, more="", commands="op\nlet y=v(out)\nprint y"):
    (folder / "t.cir").write_text(f"deck\n{circuit}\n.control\n{commands}\nquit\n.endc\n.end\n")
    (folder / "study.toml").write_text(f'[netlist]\nfile = "t.cir"\n[specs]\ny.max = 2.05\n{more}')
    return folder / "study.toml"


def beside_parent(self, working, parent, read):
    return [parent, working]


def lossy(data):
    return data.decode(errors="replace")


def drawn_once(self, name):
    return self.definitions[name][1].names is not None


def always_macro(self, name, plain=blocks.Block.is_macro):
    return name == "own" or plain(self, name)


# Each rule: where it is, its broken form, a deck that needs it, and what the message names.
BROKEN = {
    "the order of includes": (rules.Dialect, "folders", beside_parent, "include-order", "r1"),
    "includes are translated": (
        *(rules.Dialect, "translates_includes_only", False, "pspice-include-pass", "x1"),
    ),
    "a bare gain": (rules, "FIRST_VALUE", {}, "bare-gain", "e1"),
    "micro": (files, "decoded", lossy, "micro-cp1252", "i1"),
    "a comment in a continuation": (
        *(rules, "COMMENT_STARTS", r"\*", "slash-comment-in-continuation", "m=2"),
    ),
    "two backslashes": (rules, "CONTINUES", NEVER, "backslash-continuation", "x1|no subcircuit"),
    "a base model": (rules, "BASE_MODEL", NEVER, "psa-ako", "not our deck"),
    "alter picks a bin": (rules, "RESIZING", NEVER, "alter-bin", "y is 0.91"),
    "scale in the settings": (
        rules,
        "SCALE",
        re.compile("(?!)"),
        "scale-in-spiceinit",
        "m1 out",
    ),
    "a draw in a command": (rules, "DRAWING", NEVER, "star-hash-random", "draws numbers"),
    "the power's sign": (
        *(values, "_OPERATORS", values._OPERATORS | {"**": (7, lambda a, b: abs(a) ** b)}),
        *("pow-neg-hs", "r1"),
    ),
    "a spread's size": (calls, "formula", lambda _, p, z: f"({p[0]}+{z}*2*{p[1]})", "para", "r1"),
    "a macro is drawn at each use": (
        blocks.Block,
        "is_macro",
        drawn_once,
        "para",
        "share one draw",
    ),
    "an alias is shared": (
        *(blocks.Block, "is_macro", always_macro),
        *(f".param g=agauss(1k,9,1)\n.param own=g\n{PAIR}", "share one draw in ngspice"),
    ),
    "a draw has an effect": (instances, "_note", lambda *_: None, "modulo", "r1|nothing"),
}


@pytest.mark.parametrize("rule", BROKEN)
@pytest.mark.walkthrough
def test_a_broken_rule_stops_the_study(tmp_path, monkeypatch, ngspice, rule):
    home, name, broken, deck, words = BROKEN[rule]
    path = study(tmp_path, deck) if "\n" in deck else case(f"parser/{deck}", tmp_path)
    monkeypatch.setattr(home, name, broken)
    values.parsed.cache_clear()
    try:
        with pytest.raises(rf.InputError, match=words) as caught:
            rf.Study.load(path).ask()
    finally:
        values.parsed.cache_clear()
    assert STOPPED in str(caught.value) or "|" in words
    assert not (path.with_suffix(".riskfield") / "runs").exists()


def test_a_wrong_belief_about_the_version_stops_the_study(tmp_path, monkeypatch, ngspice):
    monkeypatch.setattr(rules.Dialect, "drops_negative_spreads", False)
    path = case("parser/negative-variation", tmp_path)
    if ngspice == 39:
        assert len(rf.Study.load(path).ask()) == 1
    else:
        with pytest.raises(rf.InputError, match="in r1, word 4 is drawn in our deck"):
            rf.Study.load(path).ask()


def test_a_tolerance_that_no_model_has_is_refused(tmp_path, ngspice):
    path = study(tmp_path, "i1 0 out 1m\nd1 out 0 dd\n.model dd d(iss={agauss(1f,0.1f,1)})")
    with pytest.raises(rf.InputError, match=r"knows no iss in \.model dd"):
        rf.Study.load(path).ask()


@st.composite
def odd_decks(draw):
    """A chain of resistors, written in ways that ngspice takes. Gives its files."""

    def one(*choices):
        return draw(st.sampled_from(choices))

    mode, encoding = one("", "", "hs", "hsa", "ps", "psa", "lt"), one("utf-8", "cp1252")

    def broken(line):
        head, _, tail = line.rpartition(" ")
        joint = one(" ", "\t", "\n+ ", "\n* note\n+ ", "\n// note\n\n+", " \\\\\n ", " ; note\n+ ")
        cased = one(str.lower, str.upper, str)
        return (
            cased(head)
            + joint
            + cased(tail)
            + one("", " ; x=1", " // it's", " $ unif(1,1)" * ("ps" not in mode))
        )

    def call(nominal):
        calls = [
            "agauss({},9,3)",
            "gauss({},0.01,1)",
            "aunif({},9)",
            "unif({},0.01)",
            "limit({},9)",
        ]
        return one(*calls[: 4 if "ps" in mode else 5]).format(nominal)

    def value(*names):
        nominal = one("1k", "1e3", "0.001meg", "1k*(7%3)", "(k!=1)*1k", "250*(-2)**2", *names)
        return one("{%s}", "'%s'") % one(nominal, call(nominal), f"{call(nominal)}*(k>1?1:2)")

    define = one(".param", ".para", ".PARAM")
    library = [
        f"{define} lot={{{call('1k')}}}",
        f"{define} shared=lot",
        broken(f".subckt s a b {one('', 'params:', 'params: ')}r={one('1k', '{2*500}')}"),
        f"{define} own={value('r', 'shared')}",
        broken(f"r1 a m {one('{own}', value('own', 'r', 'lot', 'f(r)'))}"),
        *one(["r2 m b 1"], [".if (k!=2)", "r2 m b 5k", ".else", f"r2 m b {value()}", ".endif"]),
        one(".ends", ".ends s"),
    ]
    included = one(True, False)
    deck = [
        one("odd", "* odd", ".include none.inc"),
        ".param k=2",
        f".func f(x) {{{one('x', call('x'))}}}",
        *([one(".include sub/k.lib", '.inc "sub/k.lib"')] if included else library),
        one("i1 0 out 1m", "i1 0 out 1000µ", "i1 0 out dc=1m"),
        broken(f"x1 out n1 s r={value('shared')}"),
        broken(f"x2 n1 n2 s {one('params:r=2k', 'r=2k m=2', 'params: r=1k')}"),
        broken(f"r3 n2 0 {{{call('1k')}}}"),
        *one(
            [".control", "op", "let y=v(out)", "print y", ".endc"],
            ["*#op", "*#let y=v(out)", "*#print y"],
        ),
        ".end",
    ]
    texts = {"t.cir": deck, "sub/k.lib": library, "none.inc": ["* none"]}
    texts[".spiceinit"] = [f"set ngbehavior={mode}" if mode else "* none"]
    return {name: "\n".join([*lines, ""]).encode(encoding) for name, lines in texts.items()}


def plain_nominal(folder):
    """By plain ngspice in the deck's own folder, with each call's spread made 0 in the text."""
    for path in (folder / "t.cir", folder / "sub" / "k.lib"):
        text = re.sub(rb"(?i)(,)(9|0\.01)([,)])", rb"\g<1>0\3", path.read_bytes())
        path.write_bytes(text)
    done = subprocess.run(["ngspice", "-b", "t.cir"], cwd=folder, capture_output=True)
    return float(re.search(rb"y = (\S+)", done.stdout)[1])


@pytest.mark.walkthrough
def test_generated_decks_are_equal_or_refused(tmp_path_factory, ngspice):
    equal = []

    @settings(max_examples=20)
    @given(texts=odd_decks())
    def compare(texts):
        path = study(folder := tmp_path_factory.mktemp("odd"), "")
        (folder / "sub").mkdir()
        for name, data in texts.items():
            (folder / name).write_bytes(data)
        try:
            check_netlist(file := loaded(path))
        except rf.InputError:
            return
        ours = try_nominal(file)[0].responses["y"]
        has_signs = any(draw.distribution == "sign" for draw in file.problem.netlist.draws.values())
        assert ours == approx(plain_nominal(folder), rel=0.03 if has_signs else 1e-6)
        equal.append(texts)

    compare()
    assert len(equal) >= 12


def counting_ngspice(folder, monkeypatch):
    """Gives a function that lists the folders in which ngspice has run since its last call."""
    (folder / "bin").mkdir()
    (wrapper := folder / "bin" / "ngspice").write_text(
        f'#!/bin/sh\n[ "$1" = --version ] || echo "$PWD" >> {folder}/log\n'
        f'exec {program("ngspice")} "$@"\n'
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", str(folder / "bin"), prepend=":")

    def made():
        (log := folder / "log").touch()
        lines = log.read_text().splitlines()
        log.unlink()
        return [line.split("/")[-2] for line in lines]

    return made


CORNERS = ".lib tt\n.param k=1\n.endl\n.lib ss\n.param k=1.01\n.endl\n"
CORNERED = ".lib kit.lib {{corner}}\ni1 0 out {1m*k}\nr1 out 0 {agauss(2k,10,1)}"


def test_each_variant_is_compared_once(tmp_path, monkeypatch):
    made = counting_ngspice(tmp_path, monkeypatch)
    (tmp_path / "kit.lib").write_text(CORNERS)
    path = study(tmp_path, CORNERED, '[conditions]\ncorner = ["tt", "ss"]')
    rf.Study.load(path).ask()
    ours = "ours-drawn", "ours-fixed", "ours-nominal"
    assert sorted(made()) == sorted([*ours, "yours-drawn", "yours-fixed"] * 2)
    edit(path, "2.05", "2.06")
    result = rf.Study.load(path).run(max_risk=0.01)
    assert len(made()) == result.n_runs + 3  # with a tighter tolerance
    assert result.verdict == "pass"


def test_a_fault_in_one_variant_is_found(tmp_path, monkeypatch):
    program("ngspice")
    (tmp_path / "kit.lib").write_text(CORNERS.replace("k=1.01", "k=1\nr2 out 0 1µ"), "cp1252")
    monkeypatch.setattr(files, "decoded", lossy)
    with pytest.raises(rf.InputError, match=r"corner = ss: .*r2"):
        rf.Study.load(study(tmp_path, CORNERED, '[conditions]\ncorner = ["tt", "ss"]')).run()


def test_runs_of_a_wrong_rewriting_do_not_count(tmp_path, monkeypatch):
    """As in a store whose runs were made before ngspice was asked."""
    program("ngspice")
    path = case("parser/micro-cp1252", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(files, "decoded", lossy)
        patch.setattr(EquivalenceCheck, "confirm", lambda *_, **__: None)
        rf.Study.load(path).run(budget=8)
    kit._last.clear()
    assert "netlist_unchecked" in codes(rf.Study.load(path).assess())
    with pytest.raises(rf.InputError, match=r"cannot be kept.*now gives 0\.[45]"):
        rf.Study.load(path).run()


@pytest.mark.walkthrough
def test_runs_of_a_right_rewriting_are_kept(tmp_path):
    program("ngspice")
    before = rf.Study.load(path := case("parser/sourcepath", tmp_path)).run(max_risk=0.1)
    with closing(sqlite3.connect(path.parent / "study.riskfield/runs.sqlite")) as store, store:
        store.execute("DELETE FROM facts WHERE name IN ('compared', 'vouched')")
    assert rf.Study.load(path, max_risk=0.1).assess().verdict == "undecided"
    riskfield("check", path)
    after = rf.Study.load(path).run(max_risk=0.1)
    assert (after.verdict, after.n_runs) == ("pass", before.n_runs)


def test_no_file_of_the_users_is_touched(tmp_path, ngspice):
    (home := tmp_path / "my designs" / "bench").mkdir(parents=True)
    (kept := tmp_path / "kept").mkdir()
    (home / "more.inc").write_text(f".control\nop\nwrite {kept}/e.raw\n.endc\n")
    (home.parent / "stim.txt").write_text("0 1e-3\n1 1e-3\n")
    commands = f"""tran 1u 2u
meas tran y find v(out) at=1u
write a.raw
write {kept}/b.raw v(out)
wrdata ../../../../../c.txt v(out)
print y > {kept}/d.txt
set place = {kept}
echo "y > 1" >> $place/d.txt
shell rm -r {kept}
cd {kept}
write b.raw"""
    source = 'a1 %i([out]) s\n.model s filesource(file="../stim.txt" amploffset=[0] amplscale=[-1])'
    path = study(home, f"{source}\nr1 out 0 {{agauss(2k,10,1)}}\n.include more.inc", "", commands)
    names = [
        home / "a.raw",
        home.parent / "c.txt",
        *(kept / n for n in ("b.raw", "d.txt", "e.raw")),
    ]
    for name in names:
        name.write_text("mine")
    before = {*tmp_path.rglob("*")}
    result = rf.Study.load(path).run(budget=6)
    assert result.trials[0].responses["y"] == approx(2)
    assert "commands_confined" in {note.code for note in result.notes}
    shutil.rmtree(home / "study.riskfield")
    assert {*tmp_path.rglob("*")} == before
    assert {name.read_text() for name in names} == {"mine"}


def test_the_study_sets_the_same_values_in_both_decks(tmp_path, ngspice):
    (tmp_path / "k.inc").write_text("r2 n 0 {{{load}}} tc1=1m\n")
    circuit = ".param amps=1m spare=agauss(5,1,1)\n.option temp=50\ni1 0 out {amps}\n"
    circuit += "r1 out n {agauss(1k,10,1)+spare}\n.include k.inc"
    inputs = "[factors]\nload = 500\nspare = { mean = 100, std = 1 }\n"
    inputs += "[conditions]\namps = [2e-3, 1e-3]\ntemp = [127, 27]"
    check_netlist(file := loaded(study(tmp_path, circuit, inputs)))
    assert try_nominal(file)[0].responses["y"] == approx(2e-3 * (1100 + 550))


def test_a_placeholder_that_is_no_name_is_refused(tmp_path):
    path = study(tmp_path, "i1 0 out 1m\nr1 out 0 {{r/2}}", "[factors]\nr = { mean = 1, std = 1 }")
    with pytest.raises(rf.InputError, match=r"t\.cir, line 3: \{\{r/2\}\} is no factor"):
        rf.Problem.load(path)


def test_a_slip_is_named_where_it_is_written(tmp_path):
    (tmp_path / "k.inc").write_text("* kit\n.param a=aunif(1k)\n")
    with pytest.raises(rf.InputError, match=r"k\.inc, line 2: aunif takes 2"):
        rf.Problem.load(study(tmp_path, ".include k.inc\nr1 out 0 {a}"))
