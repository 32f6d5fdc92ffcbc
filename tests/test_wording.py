import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskfield.core.wording import number, percent


@given(st.floats(-1e30, 1e30, allow_subnormal=False))
def test_a_number_reads_back(value):
    assert float(number(value)) == pytest.approx(value, rel=1e-5, abs=0)


def test_exponents_are_an_engineers():
    assert [*map(number, (6.8e-10, 942800.0, 2.4e9, -0.0))] == ["680e-12", "942800", "2.4e9", "0"]


def test_a_share_keeps_the_digits_that_matter():
    assert [*map(percent, (0.0314159, 2.5e-7, 0.99999))] == ["3.14%", "2.50e-07", "99.99900%"]
