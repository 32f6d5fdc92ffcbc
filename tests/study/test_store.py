import os
import resource
import sqlite3
import subprocess
from contextlib import closing

import pytest
from scipy import stats

import riskfield as rf
from riskfield.study.storage import store
from tests.support import ADD, holds, normals, plane, program, riskfield, shell_study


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
    asked = rf.Study.load(stored).ask()  # only a writer changes the file
    assert rf.Study.load(stored).trials == [*before, *asked]
    with closing(sqlite3.connect(database(stored))) as connection:
        assert connection.execute("SELECT * FROM later").fetchall() == []


@pytest.mark.walkthrough
def test_a_disk_without_locks(tmp_path):
    """The C library is made to answer as Lustre does, in the folder named `lustre`."""
    (tmp_path / "shim.c").write_text("""
        #include <errno.h>
        #include <stdio.h>
        #include <string.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int flock(int fd, int how) {
            char link[64], path[4096] = "";
            snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
            if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, "/lustre/"))
                return syscall(SYS_flock, fd, how);
            errno = ENOSYS;
            return -1;
        }""")
    subprocess.run([program("cc"), "-shared", "-fPIC", "shim.c"], cwd=tmp_path, check=True)
    (folder := tmp_path / "lustre").mkdir()
    env, path = os.environ | {"LD_PRELOAD": str(tmp_path / "a.out")}, shell_study(folder, ADD)
    assert "no file locks" in riskfield("run", path, status=2, env=env).stderr
    shell_study(folder, ADD, '[run]\nstore = "../local"')
    riskfield("run", path, "--budget", 6, env=env)
    assert len(rf.Study(normals(), path=tmp_path / "local").trials) == 6


def test_runs_are_not_forgotten_when_the_store_is_to_be_elsewhere(stored):
    stored.write_text(stored.read_text() + '[run]\nstore = "other"')
    with pytest.raises(rf.InputError, match="Move the contents"):
        rf.Study.load(stored)
