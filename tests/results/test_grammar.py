"""A few studies from the grammar of the verdict benchmark, in which features meet."""

import pytest

from benchmarks.verdicts import study


@pytest.mark.walkthrough
@pytest.mark.parametrize("seed", [2, 3, 7, 12, 13, 19, 21, 45])
def test_a_drawn_study_gets_its_verdict(seed):
    assert study(seed)["verdict"] == ("pass" if seed % 2 else "fail")
