"""Tables as they are really saved: the same numbers, or a message that names the ambiguity."""

import numpy as np
import pytest

import riskfield as rf
from riskfield.study.exchange.rows import read_runs
from riskfield.tables.names import Wanted
from riskfield.tables.options import TableOptions
from riskfield.tables.reader import read_table
from tests.support import FIXTURES, codes

WANTED = Wanted("R", "factor", "ohm", typical=(500, 5000)), Wanted("y", "response")


@pytest.fixture
def read(tmp_path):
    def read(text, wanted=WANTED, **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(tmp_path / "t.csv", wanted, TableOptions(**options))

    return read


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("rc_*")), ids=lambda path: path.name)
def test_every_form_of_the_rc_table_holds_the_same_runs(rc, path):
    clean = np.loadtxt(FIXTURES / "rc_clean.csv", delimiter=",", skiprows=1)
    found = np.column_stack([*read_runs(rc, path).columns.values()])
    np.testing.assert_allclose(found[np.isfinite(found[:, 2])], clean, rtol=1e-12)


def test_invalidated_rows_are_noted(rc):
    notes = read_runs(rc, FIXTURES / "rc_workbench.csv").notes
    assert any("Left out 4 rows" in note.message for note in notes)


def test_rows_with_no_result_are_failed_runs(rc, rc_result):
    result = rf.assess(rc, FIXTURES / "rc_failed_runs.csv")
    assert (result.n_runs, result.failed_runs) == (27, 3)
    assert "failed_runs" in codes(result)
    assert result.risk.mean() == rc_result.risk.mean()


SAME = {
    "dakota": "%eval_id interface      R    y \n1 NO_ID   1200   -0.5 \n2 NO_ID  1350.5  2000 \n",
    "comsol": '% Model,a.mph\n% Date,"May 1, 2020"\n% "x, z (m)",R (Ω),y\n0,1200,-.5\n0,1350.5,2e3',
    "differential": "V(a,b),R,y,z\n7,1200,-0.5,8\n7,1350.5,2000,8\n",
    "workbench": "# ,P1 - R [ohm],P4 - y\nName,P1,P4\nDP 0,1200,-0.5\nDP 1,1350.5,2000\n",
    "german": "Titel;;\n\nR;y;\nOhm;-;\n1.200,0;-0,5;\n;;\n1.350,5;2.000;\nMittelwert;999;\n",
    "thousands": 'R,y\n"1,200",-0.5\n"1,350.5","2,000"\n',
    "full width": "R,y\n１２００,－０．５\n１３５０．５,２０００\n",
    "fortran": "R y\r1.2D+03 −5.0D-01\r1.3505D+03 2.0D+03\r",
    "suffixes": "r\tY\n1.2k\t-50%\n1.3505K\t0.002meg\n",
    "kilohms": "note, R [kΩ] ,y\nfirst,1.2,-0.5\nnote,R [kΩ],y\nsecond,1.3505,2000\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_layouts(read, text):
    columns = read(text).columns
    assert [*columns["R"], *columns["y"]] == pytest.approx([1200, 1350.5, -0.5, 2000])


def test_the_distribution_settles_a_decimal_mark(read):
    assert [*read("R;y\n1,200;1\n1,350;2\n").columns["R"]] == [1200, 1350]


def test_a_name_in_a_legacy_code_page(read):
    table = read("Ток;y\n1;2\n".encode("cp1251"), [Wanted("ток", "factor")])
    assert [*table.columns["ток"]] == [1]


@pytest.mark.parametrize("cell", ["", "#N/A", "#DIV/0!", "failed", "eval err", "NaN", "-inf"])
def test_ways_to_say_no_result(read, cell):
    assert np.isnan(read(f"R,y\n1000,1\n1100,{cell}\n").columns["y"]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "words", "options", "y"),
    [
        ("R\ty\n900\t1,500\n", r'line 2.*decimal = "\." or ","', {"decimal": ","}, 1.5),
        ("R,y\n900,2M\n", "suffix_m", {"suffix_m": "mega"}, 2e6),
        ("R,out\n900,3\n", r"no column is named 'y'", {"columns": {"y": "out"}}, 3),
        ("R,y [V],y (A)\n900,4,5\n", "all match 'y'", {"columns": {"y": "y (A)"}}, 5),
    ],
)
def test_an_ambiguity_names_the_setting_that_settles_it(read, text, words, options, y):
    with pytest.raises(rf.InputError, match=words):
        read(text)
    assert [*read(text, **options).columns["y"]] == [y]


def test_a_dummy_value_is_warned_of_until_it_is_named(read):
    text = "R,y\n900,1\n910,2\n" + "920,-999\n" * 3
    assert [warning.code for warning in read(text).warnings] == ["dummy_value"]
    assert np.isnan(read(text, failed_values=(-999,)).columns["y"]).sum() == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("R,y\n900,1\n910,high\n", "line 3, column 'y': 'high' is not a number"),
        ("R,y\n900,1\n,2\n910,3\n", "line 3, column 'R'"),
        ("R,y\n900,1\n910,2,5\n", "line 3: it has 3 cells"),
        ("R,y\n", "no runs"),
        ("", "no table"),
        ("R,y\n" + "1,2\n" * 2_100_000, "limit of 2,000,000 rows"),
        ("R,y" + ",z" * 6000 + "\n1,2", "limit of 6,000 columns"),
        ("R,y\n" + "1" * 3_000_000, "limit of 1,000,000 bytes in a line"),
    ],
    ids=lambda value: value[:14],
)
def test_bad_tables(read, text, words):
    with pytest.raises(rf.InputError, match=words):
        read(text)
