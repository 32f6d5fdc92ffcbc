"""Judging a finished command by its values, its exit status and its abort messages together."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from riskfield.core.axes import with_axes
from riskfield.core.errors import InputError
from riskfield.simulators import call, log_patterns
from riskfield.simulators.calculix.results import Results, is_result_file
from riskfield.simulators.endings import Ending
from riskfield.simulators.job import BY_FUNCTION, STDOUT, WORK, Job, Reading
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.readers.base import Readout
from riskfield.simulators.readers.calculix import CalculixReader
from riskfield.simulators.readers.columns import ColumnReader, is_plain
from riskfield.simulators.readers.keys import KeyReader, returned
from riskfield.simulators.readers.lines import LineReader, read_pattern
from riskfield.simulators.readers.raw import RawReader, is_raw, split_analysis
from riskfield.simulators.readers.transcript import Transcript
from riskfield.simulators.readers.waveforms import WaveformReader
from riskfield.spice.legend import Legend

_TABLES = (".csv", ".tsv", ".xlsx")
_SAFE_BUCKLING = 10  # a cantilever's second factor is nine times its first


class Readers:
    """Reads responses from a finished run's folder, with the right reader for each format."""

    def __init__(self, names: Iterable[str], folder: Path) -> None:
        legend = Legend.load(folder / WORK)
        self._folder = folder
        self._transcript = Transcript(folder, legend) if legend.steps else None
        known = {folder / STDOUT: self._transcript.printed} if self._transcript else {}
        self.lines = LineReader(names, known)
        self._waveforms = WaveformReader(folder)
        self._raw = RawReader()
        self._calculix = CalculixReader()
        self._keys = KeyReader()
        self._columns = ColumnReader()

    def of_file(self, path: Path) -> CalculixReader | KeyReader | ColumnReader | RawReader:
        if is_result_file(path):
            return self._calculix
        if is_raw(path):
            return self._raw
        return self._keys if path.suffix.lower() == ".json" else self._columns

    def read(self, name: str, reading: Reading) -> Readout:
        """The values that the run gave for the response `name`, read where `reading` says.

        If a netlist's loop failed to give a value in some pass, None or NaN stands for it.
        """
        if reading.pattern or reading.file:
            result = self._placed(name, reading)
            cause = self._transcript.lost(name, reading) if self._transcript else ""
            return _incomplete(result, name, cause)
        result = self.lines.read(self._folder, name, reading)
        if not self._transcript:
            return result
        vector = split_analysis(name)[2]
        cause = self._transcript.faults.get(vector, "")
        if self._waveforms and all(value is None for value in result.values):
            saved = self._waveforms.read(self._folder, name, reading)
            if saved.vector is not None or not result.values:
                result = saved
                cause = cause or self._transcript.spoilt(vector)
        return _incomplete(result, name, cause)

    def _placed(self, name: str, reading: Reading) -> Readout:
        """The values of a response that `reading` takes from a named file, or by a pattern."""
        path = self._folder / WORK / (reading.file or "")
        if reading.pattern:
            return read_pattern(self._folder, name, reading)
        if not path.is_file():
            return self.lines.read(self._folder, name, reading)
        reader = self.of_file(path)
        if reader is not self._calculix and (reading.set or reading.step or reading.last_increment):
            fault = f"{reading.file} is no result file of CalculiX, and has no sets or steps"
            return Readout(fault=fault, is_unclear=True)
        is_table = reading.result or path.suffix.lower() in _TABLES
        if reader is not self._columns or (is_plain(path) and b"=" not in _first_line(path)):
            return reader.read(self._folder, name, reading)
        # Any other text may have `name = value` lines, or a table.
        if (lined := self.lines.read(self._folder, name, reading)).values and not reading.result:
            return lined
        column = reader.read(self._folder, name, reading)
        return column if column.values or is_table else lined


def _incomplete(result: Readout, name: str, cause: str) -> Readout:
    """`result`, the values read for the response `name`, marked as lacking one if there is cause.

    `cause` says why a netlist's command failed to give a value, and is "" if none failed. The mark
    is a None or a NaN among the values, with a message that quotes `cause`.
    """
    if not cause or (result.is_unclear and result.values):
        return result
    fault = f"{name} has no value, since {cause}"
    if (vector := result.vector) is not None and not np.isnan(vector.values).any():
        longer = vector.taken(np.r_[: len(vector), -1])
        vector = replace(longer, values=np.append(vector.values, np.nan), axis="")
        return replace(result, values=[None], vector=vector, fault=fault)
    values = result.values if None in result.values else [*result.values, None]
    return replace(result, values=values, fault=fault, is_unclear=False)


def _first_line(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.readline(2**16)


def judge(job: Job, folder: Path, status: int) -> Outcome:
    """The responses of a run whose command has ended, or the reason that the run failed.

    `job` describes the run, `folder` holds its files, and `status` is the command's exit status.
    """
    if (needs := folder / WORK / call.NEEDS).exists():
        name = needs.read_text(encoding="utf-8")
        return Outcome(
            reason=f"the simulator asked for {name}, which needs simulated = true", needs=name
        )
    ending = Ending(job, folder, status)
    needed = [name for name, reading in job.readings.items() if not reading.spare]
    if reason := ending.crash():
        return Outcome(reason=reason)
    if words := ending.stopped_short():
        is_excused = job.ok_exit_codes or job.abort_patterns != log_patterns.GIVES_UP
        lacks = needed if is_excused else []  # the study takes such a run for one that ended well
        return Outcome(reason=f"the simulator stopped short of its end: {words}", lacks=lacks)
    readers = Readers(job.readings, folder)
    outcome = Outcome()
    written = {name: r for name, r in job.readings.items() if r.file != BY_FUNCTION}
    if asked := [name for name in needed if name not in written]:
        worded = [name for name in asked if job.readings[name].words]
        outcome = returned(folder, asked, worded) or Outcome(
            reason="the simulator returned nothing"
        )
    results = {name: readers.read(name, reading) for name, reading in written.items()}
    printed = {name: Readout(values) for name, values in readers.lines.extras(folder).items()}
    outcome = _gathered(printed | results, outcome, needed, ending)
    return replace(outcome, notices=outcome.notices | ending.notices() | _buckling(job, folder))


def _gathered(
    results: dict[str, Readout], other: Outcome, needed: list[str], ending: Ending
) -> Outcome:
    """A run's outcome, with all its responses merged from two sources.

    `results` holds what was read from the output, by name, and `other` what a Python simulator
    returned. The run fails if a `needed` response has no value. `ending` then supplies the solver's
    last message.
    """
    faults = {name: result for name, result in results.items() if result.fault and name in needed}
    reasons = dict.fromkeys(filter(None, [other.reason, *(r.fault for r in faults.values())]))
    is_unclear = any(result.is_unclear for result in faults.values())
    last = {name: r.values[-1] for name, r in results.items() if r.values and not r.fault}
    arrays = {
        name: replace(array, source=f"each printed value of {name}") if array.repeated else array
        for name, result in results.items()
        if (array := result.array) is not None
    }
    remarks = " ".join(dict.fromkeys(result.remark for result in results.values() if result.remark))
    return Outcome(
        {name: value for name, value in last.items() if value is not None} | other.responses,
        "; ".join(reasons) + ("" if is_unclear else ending.last_words()) if reasons else None,
        prints={name: result.summary for name, result in results.items()} | other.prints,
        lacks=[] if is_unclear else [*other.lacks, *faults],
        arrays=with_axes(arrays | other.arrays),
        notices={"rows_left_out": remarks} if remarks else {},
    )


def _may_read_buckling(name: str, reading: Reading) -> bool:
    """Whether a response may be a buckling factor. A pattern or a script may read anything."""
    is_by_name = not reading.pattern and reading.file not in (None, BY_FUNCTION)
    return not is_by_name or str(reading.result or name).lower() == "buckling"


def _buckling(job: Job, folder: Path) -> dict[str, str]:
    """A warning if CalculiX may have skipped a lower buckling factor than those that it gave."""
    if not any(_may_read_buckling(name, reading) for name, reading in job.readings.items()):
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
    """The names of the results that could be read from each file that a run wrote, by file name.

    `given` names the run's input files, which are left out. `readings` says where the study reads
    each response: a raw file or a file of bare numbers is listed only if it is named there.
    """
    readers = Readers(readings, folder)
    offers = {}
    named = {reading.file for reading in readings.values() if not reading.pattern}
    for path in sorted((folder / WORK).rglob("*")):
        name = path.relative_to(folder / WORK).as_posix()
        is_known = is_result_file(path) or path.suffix.lower() in (*_TABLES, ".json")
        is_wanted = is_known or (name in named and (is_plain(path) or is_raw(path)))
        if is_wanted and name not in (*given, call.POINT, call.RETURNED):
            try:
                offers[name] = readers.of_file(path).offered(path)
            except InputError as error:
                offers[name] = [f"nothing: {str(error).removeprefix(f'{path}: ')}"]
    return {name: names for name, names in offers.items() if names}
