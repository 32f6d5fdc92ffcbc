import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskfield.core.wording import number, percent, risk_words, span_words


@given(st.floats(-1e30, 1e30, allow_subnormal=False))
def test_a_number_reads_back(value):
    assert float(number(value)) == pytest.approx(value, rel=1e-5, abs=0)


def test_exponents_are_an_engineers():
    assert [*map(number, (6.8e-10, 942800.0, 2.4e9, -0.0))] == ["680e-12", "942800", "2.4e9", "0"]


def test_a_share_keeps_the_digits_that_matter():
    assert [*map(percent, (0.0314159, 2.5e-7, 0.99999))] == ["3.14%", "2.50e-07", "99.99900%"]


def test_an_interval_has_one_notation():
    assert span_words(0.029, 0.0341) == "2.90% to 3.41%"
    assert span_words(8.7e-5, 1.01e-4) == "8.70e-05 to 1.01e-04"
    assert span_words(0, 0.05) == "0 to 5.00%"
    assert risk_words(2e-4, 8.7e-5, 4e-4) == "2.00e-04 (90% interval 8.70e-05 to 4.00e-04)"
    assert risk_words(3e-5, 0, 2e-4) == "3.00e-05 (90% interval 0 to 2.00e-04)"
