"""The files that a command must not overwrite."""

import pytest

from riskfield.problem.loading import StudyFile
from riskfield.study.exchange.overwriting import inputs_of
from tests.support import ADD, edit, shell_study


@pytest.mark.filterwarnings("error")
def test_the_inputs_of_a_study_with_a_tolerance_are_listed_with_no_warning(tmp_path):
    path = shell_study(tmp_path, ADD)
    edit(path, "a = { mean = 0, std = 1 }", 'a = { nominal = 1, tolerance = "3%" }')
    assert str(tmp_path / "sim.sh") in map(str, inputs_of(StudyFile.load(path)))
