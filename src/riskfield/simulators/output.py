"""Judging a finished command by its values, its exit status and its abort messages together."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from riskfield.core.axes import with_axes
from riskfield.core.errors import InputError
from riskfield.simulators import call, log_patterns
from riskfield.simulators.calculix.results import Results, is_result_file
from riskfield.simulators.endings import Ending
from riskfield.simulators.job import BY_FUNCTION, WORK, Job, Reading
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.readers.base import Found, Reader
from riskfield.simulators.readers.calculix import CalculixReader
from riskfield.simulators.readers.columns import ColumnReader, is_plain
from riskfield.simulators.readers.keys import KeyReader, returned
from riskfield.simulators.readers.lines import LineReader
from riskfield.simulators.readers.patterns import PatternReader
from riskfield.simulators.readers.waveforms import WaveformReader

_TABLES = (".csv", ".tsv", ".xlsx")
_SAFE_BUCKLING = 10  # a cantilever's second factor is nine times its first


class Readers:
    """The readers of one run, and the one place that chooses among them."""

    def __init__(self, names: Iterable[str], folder: Path) -> None:
        self._folder, self.lines = folder, LineReader(names)
        self._waveforms = WaveformReader(folder)
        self._calculix, self._keys, self._columns = CalculixReader(), KeyReader(), ColumnReader()

    def of_file(self, path: Path) -> CalculixReader | KeyReader | ColumnReader:
        if is_result_file(path):
            return self._calculix
        return self._keys if path.suffix.lower() == ".json" else self._columns

    def read(self, name: str, reading: Reading) -> Found:
        path = self._folder / WORK / (reading.file or "")
        reader: Reader = PatternReader() if reading.pattern else self.lines
        if reading.pattern or not path.is_file():
            found = reader.read(self._folder, name, reading)
            is_saved = self._waveforms and not (found.values or reading.pattern or reading.file)
            return self._waveforms.read(self._folder, name, reading) if is_saved else found
        own = self.of_file(path)
        if own is not self._calculix and (reading.set or reading.step or reading.last_increment):
            fault = f"{reading.file} is no result file of CalculiX, and has no sets or steps"
            return Found(fault=fault, is_unclear=True)
        is_table = reading.result or path.suffix.lower() in _TABLES
        if own is not self._columns or (is_plain(path) and b"=" not in _first_line(path)):
            return own.read(self._folder, name, reading)
        # Any other text may have `name = value` lines, or a table.
        if (lined := reader.read(self._folder, name, reading)).values and not reading.result:
            return lined
        found = own.read(self._folder, name, reading)
        return found if found.values or is_table else lined


def _first_line(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.readline(2**16)


def judge(job: Job, folder: Path, status: int) -> Outcome:
    """The responses of a command that has ended, or why they cannot be believed."""
    if (needs := folder / WORK / call.NEEDS).exists():
        name = needs.read_text(encoding="utf-8")
        return Outcome(reason=f"it asked for {name}, which needs simulated = true", needs=name)
    ending, needed = (
        Ending(job, folder, status),
        [n for n, r in job.readings.items() if not r.spare],
    )
    if reason := ending.crash():
        return Outcome(reason=reason)
    if words := ending.stopped_short():
        is_excused = job.ok_exit_codes or job.abort_patterns != log_patterns.GIVES_UP
        lacks = needed if is_excused else []  # the study takes such a run for one that ended well
        return Outcome(reason=f"it stopped short of its end: {words}", lacks=lacks)
    readers, outcome = Readers(job.readings, folder), Outcome()
    own = {name: r for name, r in job.readings.items() if r.file != BY_FUNCTION}
    if asked := [name for name in needed if name not in own]:
        worded = [name for name in asked if job.readings[name].words]
        outcome = returned(folder, asked, worded) or Outcome(reason="it returned nothing")
    found = {name: readers.read(name, reading) for name, reading in own.items()}
    printed = {name: Found(values) for name, values in readers.lines.extras(folder).items()}
    outcome = _gathered(printed | found, outcome, needed, ending)
    return replace(outcome, notices=outcome.notices | ending.notices() | _buckling(job, folder))


def _gathered(
    found: dict[str, Found], other: Outcome, needed: list[str], ending: Ending
) -> Outcome:
    """What the readers found, beside what a function returned."""
    faults = {name: own for name, own in found.items() if own.fault and name in needed}
    reasons = dict.fromkeys(filter(None, [other.reason, *(own.fault for own in faults.values())]))
    is_unclear = any(own.is_unclear for own in faults.values())
    last = {name: own.values[-1] for name, own in found.items() if own.values}
    arrays = {name: array for name, own in found.items() if (array := own.array) is not None}
    remarks = " ".join(dict.fromkeys(own.remark for own in found.values() if own.remark))
    return Outcome(
        {name: value for name, value in last.items() if value is not None} | other.responses,
        "; ".join(reasons) + ending.last_words() * (not is_unclear) if reasons else None,
        prints={name: own.summary for name, own in found.items()} | other.prints,
        lacks=[] if is_unclear else [*other.lacks, *faults],
        arrays=with_axes(arrays | other.arrays),
        notices={"rows_left_out": remarks} if remarks else {},
    )


def _may_read_buckling(name: str, reading: Reading) -> bool:
    """A pattern or a script may read anything."""
    is_by_name = not reading.pattern and reading.file not in (None, BY_FUNCTION)
    return not is_by_name or str(reading.result or name).lower() == "buckling"


def _buckling(job: Job, folder: Path) -> dict[str, str]:
    """A warning if CalculiX may have skipped a lower buckling factor than those that it gave."""
    if not any(_may_read_buckling(name, own) for name, own in job.readings.items()):
        return {}
    for path in filter(is_result_file, sorted((folder / WORK).glob("*.dat"))):
        if b"B U C K L I N G" not in path.read_bytes():  # which is far quicker than parsing it
            continue
        with suppress(InputError):
            if (least := abs(Results(path).vector("buckling").values).min()) < _SAFE_BUCKLING:
                return {
                    "buckling_factors": f"CalculiX gave a buckling factor of {least:.3g} in "
                    f"{path.name}. It finds the factors nearest to 1, and none below 0.5, so an "
                    "overloaded part can look safe. Divide the load of the *BUCKLE step by 1000, "
                    "and ask for a factor 1000 times as large."
                }
    return {}


def offered(
    readings: Mapping[str, Reading], given: Collection[str], folder: Path
) -> dict[str, list[str]]:
    """The names in each result file that a run wrote, beside the files that it was `given`."""
    readers, found = Readers(readings, folder), {}
    named = {own.file for own in readings.values() if not own.pattern}
    for path in sorted((folder / WORK).rglob("*")):
        name = path.relative_to(folder / WORK).as_posix()
        is_known = is_result_file(path) or path.suffix.lower() in (*_TABLES, ".json")
        is_wanted = is_known or (name in named and is_plain(path))
        if is_wanted and name not in (*given, call.POINT, call.RETURNED):
            try:
                found[name] = readers.of_file(path).offered(path)
            except InputError as error:
                found[name] = [f"nothing: {str(error).removeprefix(f'{path}: ')}"]
    return {name: names for name, names in found.items() if names}
