"""Responses under a key of a JSON file, which is also how a Python simulator's come back."""

import base64
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from riskfield.core.axes import with_axes
from riskfield.core.errors import InputError, listed
from riskfield.core.vector import Vector
from riskfield.simulators import call
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.outcome import Outcome, array_in, lookup
from riskfield.simulators.readers.base import Readout, from_texts

_MOST_NESTED = 20


class KeyReader:
    """Reads responses from a JSON file that a run wrote, by their keys.

    A nested key is written with dots, as in `stress.max`. A list of objects gives an array for each
    of their keys.
    """

    def __init__(self) -> None:
        self._entries = cache(_entries)

    def offered(self, path: Path) -> list[str]:
        return list(self._entries(path))

    def read(self, folder: Path, name: str, reading: Reading) -> Readout:
        try:
            entries = self._entries(folder / WORK / str(reading.file))
        except InputError as error:
            return Readout(fault=f"{reading.file}: {error}", is_unclear=True)
        key = str(reading.result or name)
        if (spelt := lookup({entry: entry for entry in entries}, key)) is None:
            return Readout(fault=f"{reading.file} has no key {key!r}. It has {listed(entries)}")
        if not isinstance(value := entries[spelt], list):
            text = "nan" if value is None else json.dumps(value).strip('"')
            is_flag = isinstance(value, bool)
            return from_texts([str(int(value)) if is_flag else text], folder, name, reading, key)
        if array_in(value) is None:
            return Readout(fault=f"{key} in {reading.file} is no array of numbers", is_unclear=True)
        vector = replace(_with_axis(spelt, entries), source=f"{reading.file}: key {spelt}")
        return Readout.of(vector, name, reading)


def _entries(path: Path) -> dict[str, Any]:
    """The values in a JSON file, by their dotted keys."""
    try:
        return dict(_flat(json.loads(path.read_bytes()), "", 0))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the file is cut off, or is no JSON ({str(error)[:80]})") from None


def _flat(value: Any, key: str, depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {name: [item.get(name) for item in value] for name in value[0]}
    if not isinstance(value, dict) or depth > _MOST_NESTED:
        yield key, value
        return
    for name, item in value.items():
        yield from _flat(item, f"{key}.{name}" if key else name, depth + 1)


def _with_axis(key: str, entries: dict[str, Any]) -> Vector:
    """The array under `key`, with a time or frequency array of the same JSON object as its axis.

    `entries` holds the file's values by their dotted keys. With no such array there is no axis.
    """
    home, _, name = key.rpartition(".")
    beside = {
        other.rpartition(".")[2]: array
        for other, value in entries.items()
        if other.rpartition(".")[0] == home and (array := array_in(value)) is not None
    }
    return with_axes(beside)[name]


def returned(folder: Path, needed: list[str], words: list[str]) -> Outcome | None:
    """The outcome of a Python simulator that ran in its own process, or None if it did not return.

    It is read from a file in the run's `folder`. `needed` names the responses that it must give,
    and `words` those that may be text.
    """
    try:
        text = (folder / WORK / call.RETURNED).read_bytes()
    except OSError:
        return None
    return Outcome.of(json.loads(text, object_hook=_decoded), needed, words)


def _decoded(entries: dict[str, Any]) -> Any:
    if call.DOUBLES not in entries:
        return entries
    real, *imaginary = (np.frombuffer(base64.b64decode(part)) for part in entries[call.DOUBLES])
    return real + 1j * imaginary[0] if imaginary else real
