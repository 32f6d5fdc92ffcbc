"""Responses that CalculiX's result files hold under a name."""

from functools import cache
from pathlib import Path

from riskfield.core.errors import InputError
from riskfield.simulators.calculix.results import Results
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.readers.base import Readout


class CalculixReader:
    """Reads CalculiX's result files, each once for all the responses of a run."""

    def __init__(self) -> None:
        self._results = cache(Results)

    def offered(self, path: Path) -> list[str]:
        return self._results(path).names

    def read(self, folder: Path, name: str, reading: Reading) -> Readout:
        try:
            vector = self._results(folder / WORK / str(reading.file)).vector(
                str(reading.result or name), reading.set, reading.step, last=reading.last_increment
            )
        except InputError as error:
            return Readout(fault=f"{reading.file}: {error}", is_unclear=True)
        return Readout.of(vector, name, reading)
