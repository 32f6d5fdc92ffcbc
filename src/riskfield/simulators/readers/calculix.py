"""Responses that CalculiX's result files hold under a name."""

from pathlib import Path

from riskfield.core.errors import InputError
from riskfield.simulators.calculix.results import Results
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.readers.base import Found


class CalculixReader:
    """It reads each file once, for all the responses of one run."""

    def __init__(self) -> None:
        self._read: dict[Path, Results] = {}

    def _results(self, path: Path) -> Results:
        if path not in self._read:
            self._read[path] = Results(path)
        return self._read[path]

    def offered(self, path: Path) -> list[str]:
        return self._results(path).names

    def read(self, folder: Path, name: str, reading: Reading) -> Found:
        try:
            vector = self._results(folder / WORK / str(reading.file)).vector(
                str(reading.result or name), reading.set, reading.step, last=reading.last_increment
            )
        except InputError as error:
            return Found(fault=f"{reading.file}: {error}", is_unclear=True)
        return Found.of(vector, name, reading)
