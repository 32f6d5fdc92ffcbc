"""The `[simulator]` section of a study file, checked before any run is paid for."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from riskfield.core.errors import InputError, listed
from riskfield.problem.fields import Field, field_of_input, with_values
from riskfield.problem.loading import StudyFile
from riskfield.problem.studyfile.run_schema import SimulatorEntry
from riskfield.simulators import call, log_patterns
from riskfield.simulators.benches import asked_of
from riskfield.simulators.deck import Deck
from riskfield.simulators.draws import refuse_dropped_tolerances
from riskfield.simulators.files import gathered, is_local, ngspice_settings, python_source
from riskfield.simulators.job import PYTHON, Job, Reading
from riskfield.simulators.readings import readings_of
from riskfield.simulators.templates import Template, placeholders
from riskfield.simulators.usage import named_in
from riskfield.spice.files import digest
from riskfield.spice.netlist import Netlist
from riskfield.spice.rules import SETTINGS, SETTINGS_FOLDER, THREAD_LIMIT
from riskfield.tables.units import prefixed

_OF_A_RESPONSE = _READING, _UNIT = "the reading of ", "the unit of "
_OF_A_NETLIST = "the netlist's "
_WHERE = "in the command, or in a file that is listed under `templates`."
_IDS = ".id"  # after a field's name, in a template
_MOST_ROUNDINGS = 3
_CALLER = "riskfield-call.py"


@dataclass(frozen=True)
class Program:
    """An external simulator: its command, its input files, and where each response is read."""

    entry: SimulatorEntry
    folder: Path
    command: list[Template]
    templates: dict[str, Template]
    files: dict[str, tuple[bytes, int]]  # templates too, unfilled
    readings: dict[str, Reading]
    uses: set[str]  # the names that it is seen to need
    withheld: list[str]  # the factors that only formulas seem to use
    decks: list[Deck]  # the command runs the first, and then each other one in its place
    netlist: Netlist | None
    fields: Mapping[str, Field]

    @classmethod
    def of(cls, study: StudyFile, *, needs_all: bool = True) -> "Program":
        """The simulator that a study file describes, after checking its command and files.

        With `needs_all`, a factor or a condition that would not reach the simulator is refused.
        """
        entry = study.simulator
        at = study.source.at
        if entry is None or bool(entry.command) == bool(entry.python):
            raise study.source.error(
                ("simulator",),
                'give either command = ["program", "argument"] or python = "model.py:simulate" '
                "under [simulator]. For a simulator that runs elsewhere, use `ask` and `tell`",
            )
        if entry.interpreter and not entry.python:
            raise study.source.error(
                ("simulator", "interpreter"), 'it goes with python = "…". Put it in the command'
            )
        folder = study.source.path.parent.absolute()
        problem = study.problem
        factors = [*problem.factors, *problem.conditions.settings(0)]
        factors += [name + end for name in problem.fields for end in ("", _IDS)]
        with at("simulator", "templates"):
            unfilled = gathered(folder, entry.templates)
            unfilled = {name: file for name, file in unfilled.items() if name not in study.decks}
            templates = {
                k: Template.of(data, k, factors, problem.formulas)
                for k, (data, _) in unfilled.items()
            }
        with at("netlist"):
            decks = _decks(study, entry, factors)
            netlist = problem.netlist
        # A file of the study that the command names is needed in the run's folder too.
        named = [word for word in entry.command or [] if is_local(folder, word)]
        with at("simulator", "files"):
            results = [given.file for given in entry.responses.values() if given.file]
            files = gathered(folder, [*entry.files, *named], results) | unfilled
            if entry.command:
                files = ngspice_settings(folder, [*entry.templates, *named]) | files
            if decks:
                files = {name: file for name, file in files.items() if name not in study.decks}
                files |= {SETTINGS[0]: (decks[0].bench.settings.data, 0o644)}
            elif any("ngspice" in word for word in entry.command or []):
                refuse_dropped_tolerances({name: data for name, (data, _) in files.items()}, folder)
        with at("netlist") if decks else at("simulator", "python" if entry.python else "command"):
            files |= python_source(folder, entry.python) if entry.python else {}
            words = entry.command or []
            command = [
                Template.of(os.fsencode(word), "it", factors, problem.formulas) for word in words
            ]
            used = {name for part in (*command, *templates.values()) for name in part.factors}
            used |= {*netlist.uses, *netlist.all_draws} if netlist else set()
            if entry.python:
                sources = (data for name, (data, _) in files.items() if name.endswith(".py"))
                used = named_in(sources, [*problem.withheld, *problem.conditions.constants])
            needed = [*problem.factors, *problem.conditions.names] if needs_all else []
            modes = {name: f.name for name, f in field_of_input(problem.fields).items()}
            needed = [*dict.fromkeys(modes.get(name, name) for name in needed)]
            in_formulas = problem.in_formulas | problem.in_measures | problem.shaping
            if words and (unused := [n for n in needed if n not in used and n not in in_formulas]):
                raise InputError(
                    f"{listed(unused)} would never reach the simulator. Write {{{{{unused[0]}}}}} "
                    + ("in the deck, or name it as a top-level .param." if decks else _WHERE)
                )
        _check_variables(study, used if words else _mentioned(files, problem.variables))
        readings = readings_of(study, entry)
        return cls(
            entry,
            folder,
            command,
            templates,
            files,
            readings,
            used,
            problem.withheld,
            decks,
            netlist,
            problem.fields,
        )

    @property
    def is_installed(self) -> bool:
        return not self._name or bool(shutil.which(self._program())) or self._is_copied()

    @property
    def _name(self) -> str:
        """The name of the program that a run starts, or "" if that is riskfield's Python."""
        return self.command[0].text if self.command else self.entry.interpreter or ""

    def check_installed(self) -> None:
        """Refuse a command that this machine does not have."""
        if not self.is_installed:
            name = self._name
            key = "command" if self.command else "interpreter"
            mend = "Install it, or give its full path."
            if " " in name:
                mend = f"There is no shell: give each word apart, as in {json.dumps(name.split())}."
            raise InputError(f"simulator.{key}: the program {name!r} was not found. {mend}")

    def _is_copied(self) -> bool:
        return Path(os.path.normpath(self._name)).as_posix() in self.files

    def _program(self) -> str:
        name = self._name
        if self._is_copied():
            return f"./{Path(name).as_posix()}"
        return name if Path(name).name == name else str(self.folder / Path(name).expanduser())

    def placeholder_of(self, name: str) -> str:
        """The input file and line of the first `{{…}}` placeholder that uses `name`, or ""."""
        having = (
            (file, template)
            for file, template in self.templates.items()
            if name in template.factors
        )
        return next((f"{file}, line {template.line_of(name)}" for file, template in having), "")

    def _file_hashes(self) -> dict[str, str]:
        return {name: digest(data) for name, (data, _) in self.files.items()}

    def hashes(self) -> dict[str, str]:
        """The hash of every file that the simulator needs, a netlist's includes too, by name."""
        hashes = {name: mark for name, mark in self._file_hashes().items() if self.files[name][0]}
        return (self.netlist.hashes if self.netlist else {}) | hashes

    def fingerprint(self) -> dict[str, str]:
        """Texts and hashes that show whether the simulator has changed since runs were stored.

        There is one for each thing that could change a response, such as the command or an input
        file, under a key that describes it to the user.
        """
        marks = {"the command": json.dumps(self.entry.command or self.entry.python)}
        marks |= self._file_hashes()
        for part in (*self.command, *self.templates.values()):
            marks |= {f"the formula {name}": text for name, text in part.named_formulas().items()}
        if self.entry.finished:
            marks["the text that ends a run"] = self.entry.finished
        if netlist := self.netlist:
            marks |= {_OF_A_NETLIST + name: mark for name, mark in netlist.hashes.items()}
            marks["the netlist"] = " ".join(bench.path.name for bench in netlist.benches)
            for bench in netlist.benches[1:]:
                marks[f"the settings of {bench.label}"] = bench.settings.text
            if netlist.options.sections or netlist.options.same:
                marks["[netlist]"] = json.dumps([netlist.options.sections, netlist.options.same])
            if added := {n: size for n, size in netlist.options.add_mismatch.items() if size}:
                marks["add_mismatch"] = json.dumps(added)
            # Stores hold no hash of such settings under the name of their file.
            if netlist.benches[0].settings.is_named:
                marks[f"{_OF_A_NETLIST}settings"] = marks[SETTINGS[0]]
                marks[SETTINGS[0]] = hashlib.sha256().hexdigest()
        for name, reading in self.readings.items():
            within = [reading.result, reading.set, reading.step, reading.last_increment]
            where = [reading.pattern, reading.file]
            marks[_READING + name] = json.dumps([*where, *within] if any(within) else where)
            is_base = (prefixed(reading.unit) or "?")[0] == ""
            marks[_UNIT + name] = "" if is_base else reading.unit
        return marks

    def as_written(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The input values in `point`, rounded to the digits that the simulator will be given.

        A placeholder's width or format, as in `{{t:8}}`, limits those digits.
        """
        written = dict(point)
        decks = [part for deck in self.decks for part in deck.templates(point).values()]
        for _ in range(_MOST_ROUNDINGS):
            before = written
            for part in (*self.command, *self.templates.values(), *decks):
                written = part.rounded(written)
            if written == before:
                break
        return written

    def of_deck(self, deck: Deck) -> "Program":
        """A copy of this simulator that runs only the testbench `deck`, and reads its responses."""
        labels = [other.bench.label for other in self.decks]
        first = self.decks[0].name
        asked = asked_of(deck.bench.label, labels, self.readings)
        name = Template.of(os.fsencode(deck.name), "it", [])
        return replace(
            self,
            command=[name if word.text == first else word for word in self.command],
            readings={local: self.readings[response] for response, local in asked.items()},
            decks=[deck],
        )

    def job(self, point: Mapping[str, Any], token: str, *, padded: bool = False) -> Job:
        """The command and the filled input files for one run with the input values in `point`.

        `token` is the run's identifier. With `padded`, a short number such as 1.5 is filled with
        zeros, to be as long as a random value would be.
        """
        if len(self.decks) > 1:
            parts = {deck.bench.label: self.of_deck(deck).job(point, token) for deck in self.decks}
            return Job(token, [], {}, self.readings, retries=self.entry.retries, parts=parts)
        entry = self.entry
        files, point = dict(self.files), with_values(self.fields, point)
        ids = {name + _IDS: field.ids for name, field in self.fields.items()}
        for name, template in self.templates.items():
            files[name] = template.filled({**point, **ids}, padded=padded), files[name][1]
        for deck in self.decks:
            files |= {name: (data, 0o644) for name, data in deck.files(point).items()}
        usual = log_patterns.OF_ANY_PROGRAM if entry.finished else log_patterns.GIVES_UP
        patterns = usual if entry.abort_patterns is None else entry.abort_patterns
        if entry.python:
            source, _, function = entry.python.rpartition(":")
            home = self.folder
            module = source
            if source.endswith(".py"):
                home = (self.folder / source).parent
                module = Path(source).stem
            python = self._program() if entry.interpreter else PYTHON
            command = [python, _CALLER, str(home), f"{module}:{function}"]
            lists = {name: point[name].tolist() for name in self.fields}
            request = {"point": {**point, **lists}, "withheld": self.withheld, "fields": [*lists]}
            files[call.POINT] = json.dumps(request).encode(), 0o644
            files[_CALLER] = Path(call.__file__).read_bytes(), 0o644
            patterns = entry.abort_patterns or []
        else:
            command = [os.fsdecode(word.filled(point, padded=padded)) for word in self.command]
            command[0] = self._program()
        return Job(
            token,
            command,
            files,
            self.readings,
            timeout=entry.timeout,
            retries=entry.retries,
            abort_patterns=patterns,
            ok_exit_codes=entry.ok_exit_codes,
            finished=entry.finished,
            environment=self._environment(),
        )

    def _environment(self) -> dict[str, str]:
        """The variables that a run's environment gains: ngspice gets one thread, unless told."""
        environment = {SETTINGS_FOLDER: "."} if self.decks else {}
        if self.decks or any("ngspice" in word.text for word in self.command):
            environment[THREAD_LIMIT] = os.environ.get(THREAD_LIMIT, "1")
        return environment


def _decks(study: StudyFile, entry: SimulatorEntry, inputs: list[str]) -> list[Deck]:
    """For each of the study's testbenches, if any, the `Deck` that makes a run's input files.

    `entry` is the `[simulator]` section. `inputs` are the names that a netlist's `{{name}}`
    placeholders may use.
    """
    if (netlist := study.problem.netlist) is None:
        return []
    has_command = bool(study.entry.simulator and study.entry.simulator.command)
    if has_command and len(study.decks) > 1 and study.decks[0] not in (entry.command or ()):
        raise InputError(f"with several decks, the command must name the first: {study.decks[0]}.")
    placed = {name for name, given in entry.responses.items() if given.pattern or given.file}
    names = [name for name in study.problem.outputs if name not in placed]
    labels = [bench.label for bench in netlist.benches]
    return [
        replace(
            Deck.of(bench, name, inputs),
            wanted=[*asked_of(bench.label, labels, names).values()],
            keeps_output=has_command or bool(placed) or entry.keep_folders,
        )
        for bench, name in zip(netlist.benches, study.decks, strict=True)
    ]


def loaded(path: str | os.PathLike[str]) -> StudyFile:
    """The study file at `path`, with each wildcard factor such as `cell*` expanded.

    It becomes one factor for each `{{name}}` placeholder that fits it, in the simulator's command
    or templates.
    """
    study = StudyFile.load(path)
    if (entry := study.entry.simulator) and any("*" in name for name in study.problem.factors):
        with study.source.at("simulator", "templates"):
            files = gathered(study.source.path.parent.absolute(), entry.templates).values()
        texts = [*(data for data, _ in files), *map(os.fsencode, entry.command or [])]
        names = dict.fromkeys(name for text in texts for name in placeholders(text))
        return replace(study, problem=study.problem.among(names))
    return study


def changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """What differs between two versions of a simulator, as keys of `Program.fingerprint`.

    A response or a netlist's file that only one version has is no change: a spec may come or go,
    and so may a process corner with files of its own.
    """
    parts = (
        p
        for p in {**old, **new}
        if not p.startswith((*_OF_A_RESPONSE, _OF_A_NETLIST)) or (p in old and p in new)
    )
    return [part for part in parts if old.get(part) != new.get(part)]


def _mentioned(files: Mapping[str, tuple[bytes, int]], names: Iterable[str]) -> set[str]:
    """The `names` that occur in a Python simulator's `files`, or all if there are no files."""
    return {n for n in names if not files or any(n.encode() in data for data, _ in files.values())}


def _check_variables(study: StudyFile, simulated: set[str]) -> None:
    """Refuse a design variable that neither a formula nor the simulator (`simulated`) uses."""
    problem = study.problem
    used = {
        *simulated,
        *problem.in_formulas,
        *problem.in_measures,
        *(n for names in problem.follows.values() for n in names),
    }
    for name, variable in problem.variables.items():
        if name not in used and not variable.simulated:
            raise study.source.error(
                ("variables", name),
                "nothing uses it: no placeholder or .param, no factor and no formula. Use it or "
                "remove it. If a Python model does read it, add simulated = true",
            )
