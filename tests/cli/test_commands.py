import csv
import json
import re
import subprocess
import sys

import pytest
from scipy import stats

import riskfield as rf
from tests.support import ADD, FIXTURES, PLANE_RISK, riskfield, shell_study

pytestmark = pytest.mark.walkthrough

RC = FIXTURES / "rc.toml", FIXTURES / "rc_clean.csv"


@pytest.fixture
def plane_files(tmp_path):
    rows = [f"{a},{b},{a + b}\n" for a in (-3, -1, 0.5, 3.5) for b in (-3.2, -0.7, 1, 3)]
    (tmp_path / "runs.csv").write_text("a,b,y\n" + "".join(rows))
    return shell_study(tmp_path, ADD), tmp_path / "runs.csv"


def test_json_is_the_librarys_and_max_risk_sets_the_status(rc):
    done = riskfield(
        "assess", RC[0], "-", "--json", "--max-risk", "1%", input=RC[1].read_text(), status=3
    )
    found, expected = json.loads(done.stdout), rf.assess(rc, RC[1], max_risk=0.01).to_dict()
    assert found | {"notes": []} == expected | {"notes": []}
    assert "Read 24 rows from standard input" in done.stderr


def test_bad_input_has_status_2_and_spares_the_inputs():
    done = riskfield("assess", *RC, "--report", RC[1], status=2)
    assert (done.stdout, "would be overwritten" in done.stderr) == ("", True)


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "riskfield", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "assess" in done.stdout
    assert "numpy" not in done.stderr


def test_a_study_is_drafted_from_a_table(tmp_path):
    riskfield("init", tmp_path, "--table", FIXTURES / "rc_spreadsheet.csv")
    path = tmp_path / "study.toml"
    refusal = riskfield(
        "assess", path, FIXTURES / "rc_spreadsheet.csv", "--max-risk", "1%", status=2
    )
    assert "no risk to judge" in refusal.stderr
    head, _, specs = path.read_text().partition("[specs]\n")
    path.write_text(head + "[specs]\n" + re.sub("{.*}", "{ max = 1e5 }", specs))
    assert len(rf.Problem.load(path).factors) == 2


def test_checks_run_is_not_paid_for_twice(tmp_path):
    path = shell_study(tmp_path, f"echo >> {tmp_path}/calls; {ADD}")
    assert "the simulator took" in riskfield("check", path).stdout
    assert rf.Study.load(path).run(budget=6).n_runs == (tmp_path / "calls").read_text().count("\n")


def test_the_loop_by_hand(tmp_path):
    path, sheet = shell_study(tmp_path, ADD), tmp_path / "next.csv"
    riskfield("ask", path, "-n", 10, "-o", sheet)
    rows = [
        [r["id"], float(r["a"]), float(r["b"])] for r in csv.DictReader(sheet.read_text().split())
    ]
    saved = "".join(f"{i};{a:.4f};{b:.4f};{a + b:.4f}\r\n" for i, a, b in rows[::-1])
    sheet.write_text("ID;A;B;Y\r\n" + saved.replace(".", ","))
    assert "It is now" in riskfield("export", path, "-o", sheet).stderr
    assert "Stored 10 runs" in riskfield("tell", path, tmp_path / "next.kept-1.csv").stdout
    assert rf.Study.load(path).result().risk.mean() == pytest.approx(PLANE_RISK, rel=0.05)


def test_an_export_holds_no_formula_and_reads_back(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('[factors]\n"=a" = { mean = 0, std = 1 }\n[specs]\n"@y" = { max = 1 }')
    study = rf.Study.load(path)
    *trials, failed, _ = study.ask(9)
    for trial in trials:
        study.tell(trial, trial.point["=a"])
    study.tell(failed, type("+cmd", (Exception,), {})("1"))
    riskfield("export", path, "-o", tmp_path / "all.csv")
    rows = list(csv.reader((tmp_path / "all.csv").read_text().splitlines()))
    assert rows[0][:4] == ["id", "status", "'=a", "'@y"]
    assert rows[8][rows[0].index("reason")] == "'+cmd: 1"
    result = rf.assess(study.problem, tmp_path / "all.csv")
    assert (result.n_runs, result.failed_runs) == (8, 1)


def test_what_if(plane_files):
    flags = "--set a.sd=0.5 --set b.mean=0.2 --set y.max=2 --yield 99% --json".split()
    found, spread = json.loads(riskfield("whatif", *plane_files, *flags).stdout), 1.25**0.5
    assert found["before"]["mean"] == pytest.approx(PLANE_RISK, rel=0.03)
    assert found["risk"]["mean"] == pytest.approx(stats.norm.sf(2, 0.2, spread), rel=0.03)
    assert found["limits"]["y"]["max"]["value"] == pytest.approx(
        stats.norm.isf(0.01, 0.2, spread), rel=0.01
    )


def test_centre(plane_files):
    found = json.loads(riskfield("centre", *plane_files, "--move", "a=-1:1", "--json").stdout)
    assert found["means"]["a"] == pytest.approx(-1, abs=0.02)
    assert found["risk"]["mean"] == pytest.approx(stats.norm.sf(4 / 2**0.5), rel=0.05)


def test_a_draft_finds_every_result_column(tmp_path):
    rows = (f"{n},{n % 7},{n * n % 11},{n % 7 * 2 + 0.01 * n},{n % 3}" for n in range(1, 30))
    (tmp_path / "t.csv").write_text("Run,a,b,V(c),gain\n" + "\n".join(rows))
    said = riskfield("init", tmp_path, "--table", tmp_path / "t.csv").stdout.splitlines()
    assert [line.partition(": ")[2] for line in said[:3]] == ["a, b.", "V(c), gain.", "Run."]
