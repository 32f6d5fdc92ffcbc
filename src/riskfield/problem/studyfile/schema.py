"""The keys that a study file may hold, and their types."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
)

from riskfield.problem.space import MOST_FACTORS
from riskfield.problem.studyfile.entries import (
    Level,
    LevelOrWord,
    Limit,
    LimitOrFormula,
    Number,
    Place,
    Quantity,
    Section,
    Share,
    Spread,
    Take,
    Tolerance,
    Value,
    Word,
    read_conditions,
    spread,
)
from riskfield.problem.studyfile.run_schema import (
    ClusterEntry,
    NetlistEntry,
    RunEntry,
    SimulatorEntry,
)


class FieldEntry(Section):
    synonyms = {"file": "points", "deck": "points", "elset": "set", "nset": "set"}

    points: str
    set: str | None = None
    length: Number | list[Number]
    kernel: Annotated[Literal["gaussian", "exponential"], Word] = "gaussian"


class TimeEntry(Section):
    years: Annotated[int, Field(ge=1)]


class FactorEntry(Quantity):
    synonyms = {
        **dict.fromkeys(("dist", "type", "law"), "distribution"),
        **dict.fromkeys(("sd", "stdev", "stddev", "std_dev", "standard_deviation"), "std"),
        **dict.fromkeys(("min", "lower", "minimum"), "low"),
        **dict.fromkeys(("max", "upper", "maximum"), "high"),
        **{"average": "mean", "tol": "tolerance", "units": "unit", "table": "file", "path": "file"},
        **{"probabilities": "weights", "loc": "location", "xi": "shape"},
    }
    mends = dict.fromkeys(("cov", "cv"), 'Write a coefficient of variation as std = "3%".')

    distribution: Annotated[str, Word] | None = None
    mean: Place | None = None
    std: Spread | None = None
    nominal: Place | None = None
    tolerance: Tolerance | None = None
    sigmas: Number | None = None
    cpk: Number | None = None
    low: Limit = None
    high: Limit = None
    mode: Place | None = None
    mu: Place | None = None
    sigma: Spread | None = None
    alpha: Number | None = None
    beta: Number | None = None
    shape: Number | None = None
    scale: Spread | None = None
    file: str | None = None
    column: str | None = None
    values: list[LevelOrWord] | None = None
    weights: list[Number] | None = None
    value: LevelOrWord | None = None
    shift: Place | None = None
    location: Place | None = None
    median: Place | None = None
    characteristic: Place | None = None
    fractile: Share | None = None
    df: Number | None = None
    yearly: bool = False
    field: FieldEntry | None = None
    n: Number | None = None
    p: Number | None = None
    samples: Annotated[int, Field(ge=3)] | None = None
    simulated: bool = False
    count: Annotated[int, Field(ge=1, le=MOST_FACTORS)] | None = None

    @classmethod
    def named(cls, entries: Any) -> Any:
        """The [factors] section, with each bare value made the entry of a constant."""
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            if isinstance(entry, int | float | str):
                entries[name] = {"value": entry}
        return super().named(entries)


class SpecEntry(Quantity):
    synonyms = {
        **dict.fromkeys(("low", "lower", "minimum", "lsl"), "min"),
        **dict.fromkeys(("high", "upper", "maximum", "usl"), "max"),
        "units": "unit",
    }

    min: LimitOrFormula = None
    max: LimitOrFormula = None
    equals: Value | None = None
    missing: Annotated[Literal["fail", "ignore"], Word] | None = None
    noise: Annotated[Literal["real", "numerical"], Word] = "real"
    take: Take | None = None


class CorrelationEntry(Section):
    synonyms = {"type": "kind", "method": "kind", "matrix": "file"}

    between: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    value: Number | None = None
    file: str | None = None
    kind: Annotated[Literal["scores", "pearson"], Word] = "scores"


class TableEntry(Section):
    synonyms = {"names": "columns", "header": "columns"}

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    suffix_m: Annotated[Literal["milli", "mega"], Word] | None = None
    failed_values: list[Number] = []
    columns: dict[str, str] | list[str] = {}


class VariableEntry(Quantity):
    synonyms = {"min": "low", "max": "high", "lower": "low", "upper": "high", "initial": "start"}

    low: Level
    high: Level
    start: Level | None = None
    step: Annotated[float, PlainValidator(spread)] | None = None
    simulated: bool = False


class OptimiseEntry(Section):
    synonyms = {
        "minimize": "minimise",
        "maximize": "maximise",
        "min": "minimise",
        "max": "maximise",
    }

    minimise: str | None = None
    maximise: str | None = None


class StudyEntry(Section):
    synonyms = {
        "factor": "factors",
        "spec": "specs",
        "correlation": "correlations",
        "condition": "conditions",
        "formula": "formulas",
        "variable": "variables",
        "optimize": "optimise",
    }

    title: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    factors: Annotated[dict[str, FactorEntry], BeforeValidator(FactorEntry.named)] = {}
    specs: Annotated[dict[str, SpecEntry], BeforeValidator(Quantity.named)]
    correlations: Annotated[
        list[CorrelationEntry], BeforeValidator(lambda v: [v] if isinstance(v, dict) else v)
    ] = []
    conditions: Annotated[Any, BeforeValidator(read_conditions)] = None
    time: TimeEntry | None = None
    observed: dict[str, Any] = {}  # which `Problem` checks
    formulas: dict[str, str] = {}
    variables: dict[str, VariableEntry] = {}
    optimise: OptimiseEntry | None = None
    netlist: NetlistEntry | None = None
    table: TableEntry | None = None
    simulator: SimulatorEntry | None = None
    run: RunEntry | None = None
    cluster: ClusterEntry | None = None
