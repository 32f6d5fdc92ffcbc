import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt

import riskfield as rf
from riskfield.tables.names import Wanted
from riskfield.tables.options import TableOptions
from riskfield.tables.reader import read_table

COLUMNS = {"note": ["a", "b", "c"], "R [ohm]": [1, 2.5, 3], "Y": [0.1, None, 1e-12]}


def check(source, **options):
    wanted = Wanted("R", "factor"), Wanted("y", "response")
    table = read_table(source, wanted, TableOptions(**options))
    np.testing.assert_equal(table.columns, {"R": [1, 2.5, 3], "y": [0.1, np.nan, 1e-12]})
    return table


def book(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return path


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, lambda c: pl.DataFrame(c, strict=False)])
def test_frames(frame):
    assert check(frame(COLUMNS)).title == "the table"


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_the_sheet_is_found_by_its_columns(tmp_path, suffix):
    path = book(tmp_path / f"runs.{suffix}", Notes={"R": [1, 2]}, Runs=COLUMNS)
    assert "sheet 'Runs'" in check(path).notes[0].message


def test_xls(tmp_path):
    sheet = (old := xlwt.Workbook()).add_sheet("Runs")
    for column, (name, values) in enumerate(COLUMNS.items()):
        for row, cell in enumerate([name, *values]):
            sheet.write(row, column, cell)
    old.save(tmp_path / "runs.xls")
    assert "sheet 'Runs'" in check(tmp_path / "runs.xls").title


def test_two_fitting_sheets_need_a_choice(tmp_path):
    path = book(tmp_path / "runs.xlsx", Old=COLUMNS | {"Y": [7, 8, 9]}, New=COLUMNS)
    with pytest.raises(rf.InputError, match=r"\[table\] sheet ="):
        check(path)
    check(path, sheet="new")


def test_a_cut_workbook(tmp_path):
    path = book(tmp_path / "runs.xlsx", Runs=COLUMNS)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(rf.InputError, match="may be damaged"):
        check(path)


def test_a_stray_cell_in_a_far_corner(tmp_path):
    far = openpyxl.Workbook()
    far.active["A1"] = far.active["XFD1048576"] = 1
    far.save(tmp_path / "far.xlsx")
    with pytest.raises(rf.InputError, match="past the limit"):
        check(tmp_path / "far.xlsx")


def test_a_workbook_that_unpacks_too_large(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 10**9
    with pytest.raises(rf.InputError, match="bytes when unpacked"):
        check(tmp_path / "big.xlsx")
