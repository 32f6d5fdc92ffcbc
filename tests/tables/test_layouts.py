"""Tables as simulators write them: the same runs, or a refusal that says why."""

import re
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow

import riskfield as rf
from riskfield.study.exchange.rows import read_runs
from riskfield.tables.names import Wanted
from riskfield.tables.options import TableOptions
from riskfield.tables.reader import read_table
from tests.support import FIXTURES, codes

INVERTER = FIXTURES / "inverter"
FILES = ["flat.mt0", "wrapped6.mt0", "wrapped7.mt0", "wrapped8.mt0", "steps.log"]
FILES += ["inputs.csv outputs.csv", "outputs.csv inputs.csv", "transposed.csv", "headerless.csv"]
SAVED = {
    "as it is": str.encode,
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "capitals": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
    "a title": lambda text: f"Results of the run on Monday\n{text}".encode(),
}


@pytest.fixture(scope="module")
def inverter(tmp_path_factory):
    path = tmp_path_factory.mktemp("inverter") / "study.toml"
    columns = '[table]\ncolumns = ["run", "dvt1", "dvt2", "tdelay"]\n'
    path.write_text((INVERTER / "study.toml").read_text() + columns)
    return rf.Problem.load(path)


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("names", FILES)
def test_every_layout_holds_the_same_runs(tmp_path, inverter, names, saved):
    for name in names.split():
        (tmp_path / name).write_bytes(saved((INVERTER / name).read_text()))
    columns = read_runs(inverter, [tmp_path / name for name in names.split()]).columns
    found = [columns[name] for name in ("dvt1", "dvt2", "tdelay")]
    clean = np.loadtxt(INVERTER / "headerless.csv", delimiter=",")[:, 1:]
    np.testing.assert_allclose(found, clean.T, rtol=1e-4)


def test_those_runs_give_the_right_risk(inverter):
    result = rf.assess(inverter, INVERTER / "wrapped7.mt0")
    assert (result.n_runs, result.failed_runs) == (40, 0)
    assert result.risk.mean() == pytest.approx(0.0368, rel=0.01)


def test_a_table_with_no_header_says_so():
    with pytest.raises(rf.InputError, match=r"has no header.*\[table\] columns = \["):
        read_runs(rf.Problem.load(INVERTER / "study.toml"), INVERTER / "headerless.csv")


def test_a_dummy_value_shows_in_an_output_with_no_spec():
    problem, runs = rf.Problem.load(FIXTURES / "dummies/study.toml"), FIXTURES / "dummies/runs.csv"
    (warning,) = read_runs(problem, runs).warnings
    assert (warning.code, warning.message[:15]) == ("dummy_value", "26 rows have -1")
    table = replace(problem.table, failed_values=(-1,))
    result = rf.assess(rf.Problem(problem.factors, problem.specs, table=table), runs)
    assert "dummy_value" not in codes(result)
    assert result.risk.mean() == pytest.approx(0.0416, rel=0.03)


WANTED = Wanted("a", "factor"), Wanted("b", "factor"), Wanted("y", "response")
TITLES = "$DATA1 SOURCE='HSPICE' VERSION='X'\n.TITLE 'inverter'\n"
NAMES, ROWS = " index a b\n y temper alter#\n", " 1 1 2\n 7 25 1\n 2 3 4\n 8 25 1\n"
STEPS = (
    "Circuit: x\n.step a=1 b=2\n.step a=3 b=4\n\nMeasurement: y\n  step\tMAX(v(out))\tFROM\tTO\n"
)
RUNS = "run,a,b\n1,1,2\n2,3,4\n"


@pytest.fixture
def read(tmp_path):
    def read(texts, **options):
        """`&` parts two files."""
        paths = []
        for index, text in enumerate(texts.split("&")):
            paths.append(tmp_path / f"{index}.txt")
            paths[-1].write_text(text, encoding="utf-8")
        return read_table(paths, WANTED, TableOptions(**options))

    return read


WHOLE = {
    "mt0 with a footer": TITLES + NAMES + ROWS + "end of file\n",
    "mt0 with no titles": NAMES + ROWS,
    "two mt0 in one": TITLES + NAMES + ROWS[:15] + TITLES + NAMES + ROWS[15:],
    "mt0 of named corners": TITLES + NAMES + " tt 1 2\n 7 25 1\n ff 3 4\n 8 25 1\n",
    "flat mt0, title as wide": "My four runs here\n a b y alter#\n 1 2 7 1\n 3 4 8 1\n",
    "log with a remark": STEPS + "1\t7\t0\t1\nWARNING: x\n2\t8\t0\t1\nDate: Monday\n1 2\n",
    "log of an AC analysis": STEPS.replace("b=2", "b=2°C") + "1\t(7dB,45°)\n2\t(8dB,9°)\n",
    "turned, with units": "# made by x; y\nname;unit;r1;r2\na;V;1,0;3\nb;V;2;4\ny;V;7;8\n",
    "turned, with a mean": "run,1,2,mean\na,1,3,2\nb,2,4,3\ny,7,8,7.5\n",
    "both turned": "a,1,3\nb,2,4\n&y,7,8\n",
    "by order": "a,b,valid\n1,2,1\n3,4,1\n&y,valid\n7,1\n8,1\n",
    "id of any name": "a,b,job\n1,2,1\n3,4,2\n&y,job\n8,2\n7,1\n",
    "ids of two names": "design,a,b\nA1,1,2\nA2,3,4\n&y,folder\n8,a2\n7,a1\n",
    "padded ids": "ID,a,b\n001,1,2\n002,3,4\n&Run ID,y\n2.0,8\n1.0,7\n",
    "long ids": f"id,a,b\n{10**19},1,2\n{10**19 + 1},3,4\n&id,y\n{10**19 + 1},8\n{10**19},7\n",
    "one id is no id": "case,run,a,b\nx,1,1,2\nx,2,3,4\n&case,run,y\nx,2,8\nx,1,7\n",
}
FIRST_FAILED = {
    "mt0": TITLES + NAMES + ROWS.replace("7", "failed"),
    "log lacks a step": STEPS + "2\t8\t0\t1\n",
    "log has an empty cell": STEPS + "1\t\t0\t1\n2\t8\t0\t1\n",
    "log gave up": STEPS.replace("b=2\n", "b=2\nAnalysis: Time step too small\n") + "1\t7\n2\t8\n",
    "Spectre": "a b y\n1 2 -1.11111e+36\n3 4 8\n",
    "outputs lack a run": RUNS + "&run,y\n2,8\n",
}


@pytest.mark.parametrize("text", WHOLE.values(), ids=WHOLE)
def test_layouts_as_they_come(read, text):
    np.testing.assert_equal(read(text).columns, {"a": [1, 3], "b": [2, 4], "y": [7, 8]})


@pytest.mark.parametrize("text", FIRST_FAILED.values(), ids=FIRST_FAILED)
def test_a_run_with_no_result_keeps_its_place(read, text):
    np.testing.assert_equal(read(text).columns, {"a": [1, 3], "b": [2, 4], "y": [np.nan, 8]})


def test_a_join_says_how_it_was_made(read):
    assert "column 'run'; " in read(RUNS + "&run,y\n2,8\n").notes[-1].message
    assert "the order of their rows" in read(RUNS + "&y\n7\n8\n").notes[-1].message


def test_columns_may_be_left_unnamed(read):
    table = read("x,ok,1,2,7,no\nx,ok,3,4,8,no\n", header=("", "", "a", "b", "y", ""))
    np.testing.assert_equal(table.columns, {"a": [1, 3], "b": [2, 4], "y": [7, 8]})


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("3 values do not line up with the 6 names", TITLES + NAMES + ROWS[:-8]),
        ("only HSPICE's own lines", "Results of the run on Monday\n" + NAMES + ROWS),
        ("step 3 has no `.step` line", STEPS + "3\t7\n"),
        ("y comes twice", (STEPS + "1\t7\n2\t8\n") * 2),
        ("it has 3 cells, and another row has 4", "a 1 3 5\nb 2 4 6\ny 7 9\n"),
        ("Did you mean 'yy'", "a,1,3\nb,2,4\nyy,7,8\n"),
        ("run '0' is not in", RUNS + "&run,y\n0,7\n1,8\n"),
        ("two runs have the run '1'", RUNS + "&run,y\n1,7\n1,8\n"),
        ("2 and 1 runs and share no id", RUNS + "&y\n7\n"),
        ("one way by order, and in another", ",a,b\n0,1,2\n1,3,4\n&,y\n1,8\n0,7\n"),
        ("in another by their column 'job'", "no,job,a,b\n1,p,1,2\n2,q,3,4&no,job,y\n1,q,8\n2,p,7"),
        ("both have a, with different values", RUNS + "&a,y\n3,8\n1,7\n"),
        ("If there is no header", "My runs\n1,2,7\n3,4,8\n"),
        ("limit of 6,000 columns", TITLES + " z\n" * 1000 + " z" * 5001 + " alter#\n1\n"),
        ("limit of 6,000 columns", STEPS + "".join(f"Measurement: m{i}\n" for i in range(6000))),
        ("limit of 6,000 names", "a,1,3\nb,2,4\ny,7,8\n" + "z,1,2\n" * 6000),
    ],
    ids=lambda value: value[:20],
)
def test_a_layout_that_cannot_be_read_is_refused(read, words, text):
    with pytest.raises(rf.InputError, match=re.escape(words)):
        read(text)


def xlsx_with_a_formula(path):
    book = openpyxl.Workbook()
    for row in ("a", "b", "y"), (1, 2, "=A2+B2"):
        book.active.append(row)
    book.save(path)


def ods_with_a_formula(path):
    book, table = OpenDocumentSpreadsheet(), Table(name="Runs")
    names = [{"valuetype": "string", "stringvalue": name} for name in "aby"]
    numbers = [{"valuetype": "float", "value": value} for value in (1, 2)]
    for cells in names, [*numbers, {"formula": "of:=[.A2]+[.B2]"}]:
        table.addElement(row := TableRow())
        for cell in cells:
            row.addElement(TableCell(**cell))
    book.spreadsheet.addElement(table)
    book.save(path)


@pytest.mark.parametrize("write", [xlsx_with_a_formula, ods_with_a_formula])
def test_a_formula_with_no_stored_value_is_no_failed_run(tmp_path, write):
    write(path := tmp_path / f"runs.{write.__name__.partition('_')[0]}")
    with pytest.raises(rf.InputError, match=r"row 2, column 'y'.*formula with no stored value"):
        read_table(path, WANTED, TableOptions())
