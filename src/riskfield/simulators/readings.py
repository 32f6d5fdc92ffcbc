"""Where each of a study's responses is to be read, from `[simulator.responses]`."""

import re
from dataclasses import replace

from riskfield.core.errors import InputError, require_choice
from riskfield.problem.loading import StudyFile
from riskfield.problem.rules import likely_slip
from riskfield.problem.studyfile.run_schema import ReadingEntry, SimulatorEntry
from riskfield.simulators.job import BY_FUNCTION, Reading
from riskfield.tables.units import is_rise


def readings_of(study: StudyFile, entry: SimulatorEntry) -> dict[str, Reading]:
    """How to read each response of the study, by its name."""
    readings = {
        name: Reading(
            file=BY_FUNCTION if entry.python else None,
            unit=spec.unit,
            figure=spec.figure,
            rise=is_rise(name, spec.unit),
            suffix_m=study.problem.table.suffix_m,
            words=spec.equals is not None,
            optional=spec.missing == "fail",
        )
        for name, spec in study.problem.outputs.items()
    }
    unplaced = [name for name in readings if name not in entry.responses]
    for name, given in entry.responses.items():
        with study.source.at("simulator", "responses", name):
            if name not in readings and (likely_slip(name, unplaced) or not given.file):
                require_choice("response", name, readings)
            spare = Reading(unit=given.unit or "", optional=True, spare=True)
            readings[name] = _placed(readings.get(name, spare), given)
    with study.source.at("simulator", "abort_patterns"):
        for pattern in entry.abort_patterns or []:
            _compiled(pattern)
    return readings


def _placed(reading: Reading, given: ReadingEntry) -> Reading:
    if given.pattern and _compiled(given.pattern).groups != 1:
        raise InputError(r"the pattern needs one group round the number, as in 'u: (\S+)'.")
    if (given.result or given.set or given.step or given.increment) and (
        given.pattern or not given.file
    ):
        raise InputError(
            "result, set, step and increment need a file, and no pattern. Add `file`, or take "
            "them out."
        )
    return replace(
        reading,
        pattern=given.pattern,
        file=given.file or (None if given.pattern else reading.file),
        result=given.result,
        set=given.set or "",
        step=given.step,
        last_increment=given.increment == "last",
    )


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except re.error as error:
        raise InputError(f"{pattern!r} is not a regular expression: {error}. Correct it.") from None
