"""A study's runs in SQLite: in a folder beside the study file, or in memory.

There is one writer, and no write-ahead log, since studies live on network disks. Points and
responses are JSON, which keeps every digit.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from threading import RLock
from typing import Any
from uuid import uuid4

from filelock import FileLock, Timeout

from riskfield.core.errors import Fault, InputError
from riskfield.core.system import has_locks
from riskfield.core.trial import Trial
from riskfield.results.record import Step

DATABASE, LOCK, FOLDERS = "runs.sqlite", "lock", "runs"
STOPS = "stops"  # a fact: why each `run` stopped, by the id of the last run at that time
LAST_OLD_RUN = "last run of format 3"  # a fact: the id up to which an earlier version read results

# Entry i takes a store from format i to format i + 1. Never edit one that has been released.
MIGRATIONS: list[list[str]] = [
    [
        "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
        """CREATE TABLE runs (
            id INTEGER PRIMARY KEY, point TEXT NOT NULL, purpose TEXT NOT NULL,
            status TEXT NOT NULL CHECK (status IN ('pending', 'done', 'failed')),
            responses TEXT NOT NULL, reason TEXT, seconds REAL NOT NULL)""",
        """CREATE TABLE history (
            question TEXT, runs INTEGER, mean REAL, low REAL, high REAL,
            PRIMARY KEY (question, runs))""",
    ],
    [
        "ALTER TABLE runs RENAME TO old_runs",
        """CREATE TABLE runs (
            id INTEGER PRIMARY KEY, point TEXT NOT NULL, purpose TEXT NOT NULL,
            status TEXT NOT NULL CHECK (status IN ('pending', 'done', 'failed', 'cancelled')),
            responses TEXT NOT NULL, reason TEXT, seconds REAL NOT NULL,
            prints TEXT NOT NULL, lacks TEXT NOT NULL)""",
        # Format 1 has only the reason to tell a missing response from a crash. "*" is any name.
        """INSERT INTO runs SELECT *, '{}', CASE WHEN
            reason LIKE 'it gave no finite value%' OR reason LIKE 'it gave None%'
            OR reason LIKE 'it gave nan%' OR reason LIKE 'the table has no result%'
            OR reason LIKE 'it wrote no %' OR reason LIKE '% is not a number in %'
            OR reason LIKE '% has no `% = %` line%' OR reason LIKE '% has no match for the pattern%'
            THEN '["*"]' ELSE '[]' END FROM old_runs""",
        "DROP TABLE old_runs",
    ],
    [
        "ALTER TABLE runs ADD COLUMN arrays TEXT NOT NULL DEFAULT '{}'",
        "ALTER TABLE runs ADD COLUMN measures TEXT NOT NULL DEFAULT '{}'",
        "ALTER TABLE runs ADD COLUMN notices TEXT NOT NULL DEFAULT '{}'",
        "CREATE TABLE arrays (run INTEGER PRIMARY KEY, data BLOB NOT NULL)",
    ],
    [
        f"REPLACE INTO facts SELECT '{LAST_OLD_RUN}', coalesce(max(id), 0) FROM runs",
        "ALTER TABLE runs ADD COLUMN rule TEXT NOT NULL DEFAULT ''",
    ],
    ["ALTER TABLE runs ADD COLUMN draw TEXT NOT NULL DEFAULT '{}'"],
]

_AS_JSON = ("point", "responses", "prints", "lacks", "arrays", "measures", "notices", "draw")
_COLUMNS = ("id", "purpose", "rule", "status", "reason", "seconds", *_AS_JSON)
_EARLIER = "earlier-"
_BUSY_SECONDS = 60
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")


class Store:
    """A study's database of runs. Each call is one transaction, and the first write creates it."""

    def __init__(self, folder: Path | None) -> None:
        if folder and folder.is_file():
            raise InputError(
                f"{folder}: this is a file, and a store is a folder. Give another path."
            )
        self.folder, self._guard = folder, RLock()
        self._memory = None if folder else sqlite3.connect(":memory:", check_same_thread=False)
        self._depth = 0
        self._aside: list[Store] = []  # of one in memory
        self._kept: dict[int, Trial] | None = None  # the runs, while no other process can write
        self._lock = FileLock(folder / LOCK, timeout=0, thread_local=False) if folder else None

    def __str__(self) -> str:
        return str(self.folder or "the study")

    def __del__(self) -> None:
        if memory := getattr(self, "_memory", None):
            memory.close()

    @property
    def is_locked(self) -> bool:
        return self._depth > 0

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the lock that lets one process drive the study. It ends with the process."""
        try:
            if self.folder:
                self.folder.mkdir(parents=True, exist_ok=True)
            if self.folder and not self._depth and not has_locks(self.folder):
                raise InputError(
                    f"{self}: this disk has no file locks, as on Lustre without `flock` and some "
                    "NFS mounts, so two drivers could not be kept apart. Keep the runs on another "
                    'disk: write store = "/a/folder/there" under [run].'
                )
            held = self._lock.acquire() if self._lock else nullcontext()
        except Timeout:
            raise InputError(
                f"{self}: another riskfield is already running this study. Wait for it, or stop "
                "it with Ctrl-C. `assess` and `export` work meanwhile."
            ) from None
        except OSError as error:
            raise self._unwritable(error.strerror) from None
        with held:
            self._depth += 1
            try:
                yield
            finally:
                self._depth -= 1
                self._kept = self._kept if self._depth else None

    @contextmanager
    def _open(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            with self._guard, self._connection(write) as database, database:
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                if self._version(database) < len(MIGRATIONS) and self.folder and not write:
                    database = _copy_in_memory(database)  # only the driver sets up or migrates
                self._migrate(database)
                yield database
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "SQLITE_CORRUPT").startswith(_DAMAGE):
                raise self._damaged(error) from None
            raise self._unwritable(error) from None
        except (ValueError, TypeError) as error:
            raise error if isinstance(error, InputError) else self._damaged(error) from None

    def _connection(self, write: bool) -> Any:
        if self.folder is None:
            return nullcontext(self._memory)
        path = self.folder / DATABASE
        return closing(
            sqlite3.connect(path if write or path.exists() else ":memory:", _BUSY_SECONDS)
        )

    def _version(self, database: sqlite3.Connection) -> int:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self}: a newer riskfield wrote this store (format {version}; this one reads up "
                f"to {len(MIGRATIONS)}). Upgrade riskfield. Nothing was changed."
            )
        if version <= 0 and database.execute("SELECT * FROM sqlite_master").fetchone():
            raise self._damaged("it has no format version")
        return version

    def _migrate(self, database: sqlite3.Connection) -> None:
        for version in range(self._version(database), len(MIGRATIONS)):
            for statement in (*MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                database.execute(statement)

    def _damaged(self, cause: object) -> InputError:
        return InputError(
            f"{self}: {DATABASE} is damaged ({cause}), and was left as it is. Restore it from a "
            "backup, or move the folder away to start afresh."
        )

    def _unwritable(self, cause: object) -> Fault:
        return Fault(
            f"{self}: the store cannot be written ({cause}). No stored run is lost. Free some "
            "disk space or mend the folder's permissions, and run again."
        )

    def fact(self, name: str) -> Any:
        with self._open() as database:
            row = database.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
            return row and json.loads(row[0])

    def set_fact(self, name: str, value: Any) -> None:
        if self.fact(name) != value:
            with self._open(write=True) as database:
                database.execute("REPLACE INTO facts VALUES (?, ?)", [name, json.dumps(value)])

    def trials(self) -> list[Trial]:
        if (trials := self._kept) is None:
            with self._open() as database:
                rows = database.execute(f"SELECT {', '.join(_COLUMNS)} FROM runs")
                trials = {trial.id: trial for trial in map(_trial, rows)}
            self._kept = trials if self._depth else None
        return [trials[id_] for id_ in sorted(trials)]

    def arrays(self, id_: int) -> bytes | None:
        """The stored arrays of the run with this id, as packed bytes."""
        with self._open() as database:
            row = database.execute("SELECT data FROM arrays WHERE run = ?", [id_]).fetchone()
            return row and row[0]

    def save(self, trials: Sequence[Trial], arrays: Mapping[int, bytes] | None = None) -> None:
        """Add or replace trials in one transaction. `arrays` has their packed arrays, by id."""
        rows = [_row(trial) for trial in trials]
        kept, self._kept = self._kept, None
        with self._open(write=True) as database:
            names, marks = ", ".join(_COLUMNS), ", ".join(f":{name}" for name in _COLUMNS)
            database.executemany(f"REPLACE INTO runs ({names}) VALUES ({marks})", rows)
            database.executemany("REPLACE INTO arrays VALUES (?, ?)", (arrays or {}).items())
        if kept is not None:
            self._kept = kept | {row["id"]: _trial([*row.values()]) for row in rows}

    def history(self, question: str) -> list[Step]:
        query = "SELECT runs, mean, low, high FROM history WHERE question = ? ORDER BY runs"
        with self._open() as database:
            return [Step(*row) for row in database.execute(query, [question])]

    def last_step(self) -> Step | None:
        """The risk and interval that were stored last, for any specs and distributions."""
        query = "SELECT runs, mean, low, high FROM history ORDER BY rowid DESC"
        with self._open() as database:
            return (row := database.execute(query).fetchone()) and Step(*row)

    def remember(self, question: str, step: Step) -> None:
        with self._open(write=True) as database:
            database.execute(
                "REPLACE INTO history VALUES (?, ?, ?, ?, ?)",
                [question, step.runs, step.mean, step.low, step.high],
            )

    def run_folder(self, trial: Trial) -> Path | None:
        return self.folder and self.folder / FOLDERS / f"{trial.id:04}"

    def token(self, trial: Trial) -> str:
        """A name for a run that no run of any other study has."""
        if (name := self.fact("name")) is None:
            self.set_fact("name", name := uuid4().hex)
        return f"{name}-{trial.id}"

    def set_aside(self) -> "Store":
        """Move the runs into a store of their own, and start empty."""
        self._kept = None
        if self.folder is None:
            self._aside.append(aside := Store(None))
            self._memory, aside._memory = aside._memory, self._memory
            return aside
        folder = self.folder / f"{_EARLIER}{max(self._numbers(), default=0) + 1}"
        folder.mkdir()
        for name in (FOLDERS, DATABASE):
            if (self.folder / name).exists():
                (self.folder / name).rename(folder / name)
        return Store(folder)

    def earlier(self) -> list["Store"]:
        """The stores that were set aside from this one, the oldest first."""
        if self.folder is None:
            return self._aside
        folders = (self.folder / f"{_EARLIER}{number}" for number in sorted(self._numbers()))
        return [Store(folder) for folder in folders if folder.is_dir()]

    def _numbers(self) -> list[int]:
        assert self.folder is not None
        ends = (path.name.removeprefix(_EARLIER) for path in self.folder.glob(f"{_EARLIER}*"))
        return [int(end) for end in ends if end.isdecimal()]


def _copy_in_memory(database: sqlite3.Connection) -> sqlite3.Connection:
    copy = sqlite3.connect(":memory:")
    database.backup(copy)
    return copy


def _row(trial: Trial) -> dict[str, Any]:
    row = {name: getattr(trial, name) for name in _COLUMNS}
    if trial.reason:
        row["reason"] = trial.reason.encode(errors="replace").decode()
    return row | {name: json.dumps(row[name]) for name in _AS_JSON}


def _trial(values: Sequence[Any]) -> Trial:
    row = dict(zip(_COLUMNS, values, strict=True))
    return Trial(**row | {name: json.loads(row[name]) for name in _AS_JSON})
