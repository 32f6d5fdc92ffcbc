import pytest

import riskfield as rf
from riskfield.simulators.templates import Template


def filled(data, **point):
    return Template.of(data, "deck", point).filled(point)


def test_only_the_placeholder_changes():
    deck = b"* 10 \xb5F\r\nR1 a b {{{R1}}} {R2*2} {{1, 2}}\r\n"
    assert filled(deck, R1=0.1 + 0.2) == deck.replace(b"{{R1}}", b"0.30000000000000004")


def test_utf16_stays_utf16():
    assert filled("x={{ é }}".encode("utf-16"), é=1e-9) == "x=1e-09".encode("utf-16")


@pytest.mark.parametrize("value", [1 / 3, -1234567.891, 2e11, -1.23456789e-12, 7.0])
def test_a_width_is_filled_exactly(value):
    text = filled(b"{{x:8}}", x=value)
    assert (len(text), b"." in text) == (8, True)
    assert float(text) == pytest.approx(value, rel=0.03)


def test_a_format():
    assert filled(b"{{x:12.3e}}", x=1234.0) == b"   1.234e+03"


@pytest.mark.parametrize(
    ("deck", "words"),
    [(b"\n{{r1}}", r"line 2.*Did you mean 'R1'"), (b"{{R1:s}}", "has the format 's'")],
)
def test_slips_are_named(deck, words):
    with pytest.raises(rf.InputError, match=words):
        filled(deck, R1=1.0)
