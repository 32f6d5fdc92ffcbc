"""The keys that a study file may hold, and their types."""

import math
import re
from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from riskfield.errors import suggestion
from riskfield.tables.numbers import Convention

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}


def number(value: Any) -> float:
    """A TOML number, or text such as "10k", "1.5 nF" or "3%"."""
    if isinstance(value, str):
        milli, mega = (Convention(".", m).read(value) for m in ("milli", "mega"))
        if "," in value:
            raise ValueError(
                f"{value!r} has a comma. Write a decimal point, and no thousands marks"
            )
        if milli is None:
            raise ValueError(f'{value!r} is not a number. Write one such as 4700, 4.7e3 or "4.7k"')
        if milli != mega:
            raise ValueError(f"the M in {value!r} could be milli or mega. Write m or meg")
        value = milli
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise ValueError(f"{value!r} is not a finite number. Give one")
    return float(value)


def seconds(value: Any) -> float:
    """Seconds, or text such as "90s", "30min", "12h" or "2d"."""
    found = re.fullmatch(r"(\d+\.?\d*) ?(s|min|h|d|)", str(value).strip())
    if isinstance(value, str) and not found:
        raise ValueError(f'{value!r} is not a time span. Give seconds, or "30min", "12h" or "2d"')
    return float(found[1]) * _SECONDS.get(found[2], 1) if found else number(value)


def deadline(value: Any) -> datetime | float:
    """A date and time, or a span from the start."""
    if isinstance(value, datetime):
        return value
    if re.match(r"\d{4}-", str(value)):
        return datetime.fromisoformat(str(value))
    return seconds(value)


def plain_word(value: Any) -> Any:
    """A key or a choice, in lower case and with underscores."""
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _limit(value: Any) -> float | None:
    return None if value in (math.inf, -math.inf) else number(value)


def _spread(value: Any) -> float:
    text = value.strip().lstrip("±") if isinstance(value, str) else value
    return Percent(number(text)) if str(text).endswith("%") else number(text)


class Percent(float):
    """A spread that is a share of the nominal value."""


Spread = Annotated[float, PlainValidator(_spread)]
Number = Annotated[float, BeforeValidator(number)]
Limit = Annotated[float | None, BeforeValidator(_limit)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Word = BeforeValidator(plain_word)
Texts = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class UnknownKey(ValueError):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """Keys match in any letter case, and under their common synonyms."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    synonyms: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            example = ", ".join(f"{key} = …" for key in list(cls.model_fields)[:3])
            raise ValueError(f"{given!r} is not a table of named values. Write {{ {example} }}")
        known: dict[str, Any] = {}
        for key, value in given.items():
            name = cls.synonyms.get(plain_word(key), plain_word(key))
            if name not in cls.model_fields:
                raise UnknownKey(key, f"this key is unknown. {suggestion(key, cls.model_fields)}")
            if name in known:
                raise UnknownKey(key, f"{name} is given twice. Keep one")
            known[name] = value
        return known


class FactorEntry(Section):
    synonyms = {
        **dict.fromkeys(("dist", "type", "law"), "distribution"),
        **dict.fromkeys(("sd", "stdev", "stddev", "std_dev", "standard_deviation"), "std"),
        **dict.fromkeys(("min", "lower", "minimum"), "low"),
        **dict.fromkeys(("max", "upper", "maximum"), "high"),
        **{"average": "mean", "tol": "tolerance", "units": "unit", "table": "file", "path": "file"},
    }

    distribution: Annotated[str, Word] | None = None
    mean: Number | None = None
    std: Spread | None = None
    nominal: Number | None = None
    tolerance: Spread | None = None
    sigmas: Number | None = None
    low: Limit = None
    high: Limit = None
    mode: Number | None = None
    mu: Number | None = None
    sigma: Number | None = None
    alpha: Number | None = None
    beta: Number | None = None
    shape: Number | None = None
    scale: Number | None = None
    file: str | None = None
    column: str | None = None
    values: list[Number] | None = None
    unit: str = ""


class SpecEntry(Section):
    synonyms = {
        **dict.fromkeys(("low", "lower", "minimum", "lsl"), "min"),
        **dict.fromkeys(("high", "upper", "maximum", "usl"), "max"),
        "units": "unit",
    }

    min: Limit = None
    max: Limit = None
    unit: str = ""


class CorrelationEntry(Section):
    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    value: Number


class TableEntry(Section):
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    suffix_m: Annotated[Literal["milli", "mega"], Word] | None = None
    failed_values: list[Number] = []
    columns: dict[str, str] = {}


class ReadingEntry(Section):
    pattern: str | None = None
    file: str | None = None


class SimulatorEntry(Section):
    synonyms = {"template": "templates", "copy": "files"}

    command: list[str] | None = None
    python: str | None = None
    templates: Texts = []
    files: Texts = []
    timeout: Annotated[float, BeforeValidator(seconds), Field(gt=0)] | None = None
    retries: Annotated[int, Field(ge=0, le=100)] = 0
    responses: dict[str, ReadingEntry] = {}
    abort_patterns: Texts | None = None
    ok_exit_codes: list[int] | None = None
    keep_folders: bool = False


class RunEntry(Section):
    budget: Annotated[int, Field(ge=1)] | None = None
    precision: Share | None = None
    max_risk: Share | None = None
    deadline: Annotated[datetime | float, BeforeValidator(deadline)] | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    criterion: Annotated[Literal["risk", "entropy", "u"], Word] = "risk"
    scheduler: str | None = None


class ClusterEntry(Section):
    system: Annotated[Literal["slurm", "pbs", "lsf", "sge"], Word] | None = None
    wait: Annotated[float, BeforeValidator(seconds), Field(gt=0)] | None = None
    options: dict[str, Any] = {}


class StudyEntry(Section):
    synonyms = {"factor": "factors", "spec": "specs", "correlation": "correlations"}

    title: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    factors: dict[str, FactorEntry]
    specs: dict[str, SpecEntry]
    correlations: list[CorrelationEntry] = []
    table: TableEntry | None = None
    simulator: SimulatorEntry | None = None
    run: RunEntry | None = None
    cluster: ClusterEntry | None = None
