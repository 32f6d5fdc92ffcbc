"""A killed driver's watcher may reach a run long after the next driver's has."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

from filelock import FileLock

from riskfield.problem.loading import StudyFile
from riskfield.simulators import watcher
from riskfield.simulators.job import JOB, LOCK
from riskfield.simulators.program import Program
from tests.support import ADD, shell_study


def test_a_late_watcher_does_not_repeat_a_stored_run(tmp_path, monkeypatch):
    study = StudyFile.load(shell_study(tmp_path, f"touch {tmp_path}/made; {ADD}"))
    (folder := tmp_path / "run").mkdir()
    Program.of(study).job({"a": 1, "b": 2}, "token").save(folder)
    waiting = Event()
    monkeypatch.setattr(watcher, "FileLock", lambda path: waiting.set() or FileLock(path))
    with ThreadPoolExecutor(1) as thread, FileLock(folder / LOCK):
        late = thread.submit(watcher.watch, folder)
        assert waiting.wait(60)
        (folder / JOB).unlink()
    late.result()
    assert not (tmp_path / "made").exists()
