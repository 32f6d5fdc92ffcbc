import pytest

import riskfield as rf
from tests.support import normals, plane


@pytest.fixture
def study():
    study = rf.Study(normals())
    study.ask(6)
    return study


def rows(study, digits=17, ids=True):
    cells = ({"id": t.id} if ids else {} for t in study.trials)
    return [
        {**label, **{k: float(f"{v:.{digits}g}") for k, v in (t.point | plane(t.point)).items()}}
        for label, t in zip(cells, study.trials, strict=True)
    ]


@pytest.mark.parametrize("ids", [True, False])
def test_rounded_and_reordered_rows_find_their_trials(study, ids):
    asked, table = [trial.point for trial in study.trials], rows(study, 4, ids)[::-1]
    assert len(study.tell_table(table).trials) == 6
    assert [(t.point, t.status) for t in study.trials] == [(point, "done") for point in asked]
    again = study.tell_table(table)
    assert (again.trials, again.known) == ([], 6)


def test_an_id_does_not_claim_a_row_of_another_point(study):
    study.tell_table([{"id": 2, "a": 0.123456, "b": 2.71828, "y": 1}])
    assert [trial.status for trial in study.trials] == ["pending"] * 6 + ["done"]


def test_a_result_changes_only_when_that_is_asked_for(study):
    study.tell(3, 1.5)
    study.tell(3, None)
    with pytest.raises(rf.InputError, match="Run 3 already has other results"):
        study.tell(3, 2.5)
    assert study.trials[2].responses == {"y": 1.5}
    study.tell(3, 2.5, replace=True)
    assert study.trials[2].responses == {"y": 2.5}


def test_a_blank_row_is_failed_until_it_is_told_again(study):
    table = rows(study)
    told = study.tell_table([table[0] | {"y": None}, table[1]])
    assert [warning.code for warning in told.warnings] == ["failed_runs"]
    assert study.trials[0].status == "failed"
    study.tell_table(table)
    assert [trial.status for trial in study.trials] == ["done"] * 6


def test_coarse_rounding_is_warned_of(study):
    assert "coarse_rounding" in [w.code for w in study.tell_table(rows(study, 1)).warnings]
