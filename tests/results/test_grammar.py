"""A few studies from the grammar of the verdict benchmark, in which features meet."""

import pytest

from benchmarks.verdicts import study


@pytest.mark.walkthrough
@pytest.mark.parametrize("seed", [2, 3, 7, 12, 13, 19, 21, 45])
def test_a_drawn_study_gets_its_verdict(seed):
    assert study(seed)["verdict"] == ("pass" if seed % 2 else "fail")


@pytest.mark.walkthrough
def test_a_bad_design_whose_model_fails_a_check_is_undecided():
    drawn = study(10)
    assert (drawn["verdict"], drawn["doubts"]) == ("undecided", ["scatter_not_normal"])
    assert drawn["covered"]
