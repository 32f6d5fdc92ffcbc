from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import riskfield as rf
from riskfield.study.exchange.rows import read_runs
from riskfield.tables.names import Wanted
from riskfield.tables.options import TableOptions
from riskfield.tables.reader import read_table
from tests.support import FIXTURES

WANTED = Wanted("Länge", "factor"), Wanted("C1", "factor"), Wanted("gain", "response")
NUMBERS = st.builds(lambda m, e: float(f"{m}e{e}"), st.integers(-99999, 99999), st.integers(-15, 9))
FORMS = (
    "{:.5e}".format,
    lambda x: f"{x:+.6E}".replace("E", "D"),
    lambda x: f"{x:.5e}".replace("-", "−"),
    lambda x: f"{x / 1000:.20f}k",
    lambda x: f"{x * 100:.16f}%",
)


@st.composite
def saved(draw, rows):
    """The rows under a header, in a random layout."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    separator = pick(",", ";", "\t", "   ")
    point, form = "." if separator == "," else pick(".", ","), pick(*FORMS)
    units = ("",) if form is FORMS[-1] else ("", " [V]", " (m)")  # a percentage has none
    names = [pick(str, str.upper, str.lower)(w.name) + pick(*units) for w in WANTED]
    header, order = [*names, "remark"], draw(st.permutations(range(4)))
    table = [header, *([*(form(x).replace(".", point) for x in row), "ok"] for row in rows)]
    if draw(st.booleans()):
        table.insert(draw(st.integers(2, len(table))), header)
    quote, end = pick("", '"'), pick("", separator)
    lines = [separator.join(quote + row[i] + quote for i in order) + end for row in table]
    lines.insert(draw(st.integers(0, len(lines))), pick("", separator * 3))
    lines = [*pick([], ["Runs of 3 May"], ["# exported", ""]), *lines, *pick([], ["End of data"])]
    text = pick("\n", "\r\n", "\r").join(lines)
    return text.encode(pick("utf-8", "utf-8-sig", "utf-16", *["cp1252"] * ("−" not in text)))


@settings(max_examples=200)
@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=6), st.data())
def test_a_random_layout_reads_back(tmp_path, rows, data):
    (tmp_path / "t.txt").write_bytes(data.draw(saved(rows)))
    columns = read_table(tmp_path / "t.txt", WANTED, TableOptions()).columns
    np.testing.assert_allclose(np.column_stack([*columns.values()]), rows, rtol=1e-12)


JUNK = st.binary(max_size=4) | st.text('",;\t\r\n#%e9 ', max_size=4).map(str.encode)
CUTS = st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40), JUNK), max_size=4)


@settings(max_examples=200)
@given(st.sampled_from(sorted(FIXTURES.glob("rc_*"))), CUTS)
def test_damaged_bytes_give_a_table_or_a_refusal(tmp_path, rc, path, cuts):
    data = path.read_bytes()
    for start, length, junk in cuts:
        data = data[:start] + junk + data[start + length :]
    (tmp_path / "t.csv").write_bytes(data)
    with suppress(rf.InputError):
        assert np.isfinite(read_runs(rc, tmp_path / "t.csv").columns["R"]).all()
