"""The keys of a study file that say how its runs are made."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from riskfield.problem.studyfile.entries import (
    Deadline,
    Deviation,
    Number,
    Section,
    Share,
    Take,
    Texts,
    Word,
    seconds,
)


class ReadingEntry(Section):
    synonyms = {"column": "result", "key": "result", "nset": "set", "elset": "set"}

    pattern: str | None = None
    file: str | None = None
    result: Annotated[int, Field(ge=1)] | str | None = None
    set: str | None = None
    step: Annotated[int, Field(ge=1)] | Literal["last"] | None = None
    increment: Literal["last"] | None = None
    take: Take | None = None
    unit: str | None = None


class NetlistEntry(Section):
    synonyms = {"deck": "file", "path": "file", "under": "only", "instances": "only"}

    file: Annotated[Texts, Field(min_length=1)]
    vary: Annotated[Literal["both", "process", "mismatch"], Word] | None = None
    only: Texts = []
    once: bool | Texts | None = None
    params: dict[str, Number] = {}
    sections: dict[str, Annotated[str, Field(pattern=r"^[\w.{} -]+$")]] = {}
    same: list[Annotated[list[str], Field(min_length=2)]] = []
    multipliers: Annotated[Literal["units", "shared"], Word] | None = None
    add_mismatch: dict[str, Deviation] = {}


class _ProgramKeys(Section):
    synonyms = {"template": "templates", "copy": "files"}

    command: list[str] | None = None
    python: str | None = None
    interpreter: str | None = None
    templates: Texts = []
    files: Texts = []
    timeout: Annotated[float, BeforeValidator(seconds), Field(gt=0)] | None = None
    responses: dict[str, ReadingEntry] = {}
    abort_patterns: Texts | None = None
    ok_exit_codes: list[int] | None = None
    finished: Annotated[str, Field(min_length=1)] | None = None


class CheapEntry(_ProgramKeys, NetlistEntry):
    synonyms = _ProgramKeys.synonyms | NetlistEntry.synonyms | {"constants": "set"}

    file: Texts = []
    set: dict[str, Any] = {}
    cost: Share | None = None


class SimulatorEntry(_ProgramKeys):
    retries: Annotated[int, Field(ge=0, le=100)] = 0
    crashes: Annotated[Literal["fail", "ignore"], Word] | None = None
    keep_folders: bool = False
    cheap: CheapEntry | None = None


MOST_BETA = 7  # a risk of 1e-12
FEWEST_CONFIRMING, MOST_CONFIRMING = 20, 5000  # runs; fewer give no interval to trust


class RunEntry(Section):
    budget: Annotated[int, Field(ge=1)] | None = None
    precision: Share | None = None
    max_risk: Share | None = None
    beta: Annotated[Number, Field(gt=0, le=MOST_BETA)] | None = None
    each_condition: bool = False
    assurance: Share | None = None
    sigma: Annotated[float, Field(ge=1, le=7)] | None = None
    confirm: Annotated[int, Field(ge=FEWEST_CONFIRMING, le=MOST_CONFIRMING)] | None = None
    deadline: Deadline | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    criterion: Annotated[Literal["risk", "entropy", "u"], Word] = "risk"
    scheduler: str | None = None
    store: str | None = None

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if self.beta and self.max_risk:
            raise ValueError("beta and max_risk say the same thing. Keep one")
        return self

    def target(self, max_risk: float | None, beta: float | None) -> dict[str, Any]:
        """The arguments `max_risk` and `beta`: those given, or if neither is, this section's."""
        if max_risk is None and beta is None:
            max_risk, beta = self.max_risk, self.beta
        return {"max_risk": max_risk, "beta": beta}


class ClusterEntry(Section):
    system: Annotated[Literal["slurm", "pbs", "lsf", "sge"], Word] | None = None
    wait: Annotated[float, BeforeValidator(seconds), Field(gt=0)] | None = None
    options: dict[str, Any] = {}
    secure: bool = True
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
