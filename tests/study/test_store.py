import resource
import sqlite3
from contextlib import closing

import pytest
from scipy import stats

import riskfield as rf
from riskfield.study import store
from tests.support import ADD, holds, normals, plane, riskfield, shell_study


@pytest.fixture
def stored(tmp_path):
    """A study file with twelve finished runs."""
    study = rf.Study.load(path := shell_study(tmp_path, ADD))
    for trial in study.ask(12):
        study.tell(trial.id, plane(trial.point))
    return path


def database(path):
    return path.with_suffix(".riskfield") / "runs.sqlite"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_the_library_and_the_command_share_a_store(stored):
    trials = rf.Study(normals(), path=stored.with_suffix(".riskfield")).trials
    assert trials == rf.Study.load(stored).trials
    assert [trial.responses for trial in trials] == [plane(trial.point) for trial in trials]


def test_other_specs_and_distributions_reuse_the_runs(stored):
    edit(stored, "max = 3", "max = 2")
    edit(stored, "a = { mean = 0", "a = { mean = 0.5")
    study = rf.Study.load(stored)
    assert holds(study.result().risk, stats.norm.sf(1.5 / 2**0.5))
    assert study.ask()[0].id == 13


def test_a_changed_deck_is_noticed_and_the_user_chooses(stored):
    edit(stored.parent / "sim.sh", "a + b", "b + a")
    study = rf.Study.load(stored)
    with pytest.raises(rf.InputError, match=r"has changed .*\(sim.sh\).*--start-over.*--keep-runs"):
        study.run()
    assert "model_changed" in [warning.code for warning in study.result().warnings]
    study.keep_runs()
    assert study.ask()[0].id == 13


def test_starting_over_destroys_nothing(stored):
    study = rf.Study.load(stored)
    before, aside = study.trials, study.start_over()
    assert study.trials == []
    assert rf.Study(normals(), path=aside).trials == before


def test_renamed_factors_are_noticed(stored):
    with pytest.raises(rf.InputError, match="stored runs have the factors a, b"):
        rf.Study(normals("ac"), path=stored).ask()


@pytest.mark.parametrize(
    "damage", [lambda data: data[:5000], lambda data: b"not a database" * 99], ids=["cut", "other"]
)
def test_a_damaged_store_is_left_as_it_is(stored, damage):
    database(stored).write_bytes(damaged := damage(database(stored).read_bytes()))
    with pytest.raises(rf.InputError, match="is damaged"):
        rf.Study.load(stored).run()
    assert database(stored).read_bytes() == damaged


def test_a_newer_format_is_left_as_it_is(stored):
    with closing(sqlite3.connect(database(stored))) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = database(stored).read_bytes()
    with pytest.raises(rf.InputError, match=r"format 99.*Upgrade"):
        rf.Study.load(stored).ask()
    assert database(stored).read_bytes() == before


def test_a_full_disk_loses_nothing(stored):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    before = rf.Study.load(stored).trials
    table = "a,b,y\n0.25,0.5,0.75\n"
    done = riskfield("tell", stored, "-", input=table, status=1, preexec_fn=no_room)
    assert "cannot be written" in done.stderr
    assert rf.Study.load(stored).trials == before


def test_a_migration_keeps_the_runs(stored, monkeypatch):
    before = rf.Study.load(stored).trials
    monkeypatch.setattr(store, "MIGRATIONS", [*store.MIGRATIONS, ["CREATE TABLE later (x)"]])
    assert rf.Study.load(stored).trials == before
    rf.Study.load(stored).keep_runs()  # only a writer changes the file
    assert rf.Study.load(stored).trials == before
    with closing(sqlite3.connect(database(stored))) as connection:
        assert connection.execute("SELECT * FROM later").fetchall() == []
