"""How a study file writes values and sections: numbers with units, time spans and synonyms."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from riskfield.core.errors import suggestion
from riskfield.tables.numbers import Convention
from riskfield.tables.units import is_rise

_HAS_NAME = re.compile(r"(^|[-+*/^(,])\s*([^\W\d]|`)")
_DEVIATIONS = re.compile(r"([-+] ?\.?\d[^/]*?|0(?:\.0*)?) */ *([-+] ?\.?\d[^/]*|0(?:\.0*)?)")
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}


def number(value: Any, unit: str = "", *, rise: bool = False) -> float:
    """The value in `unit` of a TOML number, or of text such as "10k", "1.5 nF" or "3%".

    `rise` marks a difference of temperatures, which converts with no offset.
    """
    if isinstance(value, str):
        if "," in value:
            raise ValueError(
                f"{value!r} has a comma. Write a decimal point, and no thousands marks"
            )
        text, value = value, Convention(unit=unit, rise=rise or is_rise("", unit)).read(value)
        if value is None:
            what = f"a number in {unit}" if unit else "a number"
            raise ValueError(f'{text!r} is not {what}. Write one such as 4700, 4.7e3 or "4.7k"')
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise ValueError(f"{value!r} is not a finite number. Give one")
    return float(value)


def seconds(value: Any) -> float:
    """A time span in seconds, from a number or from text such as "90s", "30min", "12h" or "2d"."""
    match = re.fullmatch(r"(\d+\.?\d*) ?(s|min|h|d|)", str(value).strip())
    if isinstance(value, str) and not match:
        raise ValueError(f'{value!r} is not a time span. Give seconds, or "30min", "12h" or "2d"')
    return float(match[1]) * _SECONDS.get(match[2], 1) if match else number(value)


def deadline(value: Any) -> datetime | float:
    """A deadline, as a date and time or as seconds from the start."""
    if isinstance(value, datetime):
        return value
    if isinstance(value, date) or re.match(r"\d{4}-", str(value)):
        try:
            return datetime.fromisoformat(str(value))
        except ValueError:
            raise ValueError(f"{value!r} is no date. Write it as 2031-05-04T08:00:00") from None
    if (span := seconds(value)) < 0:
        raise ValueError(f"{value!r} is in the past. Give a span above zero")
    return span


def plain_word(value: Any) -> Any:
    """A study file's key or choice, in lower case and with underscores for spaces and dashes."""
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _level(value: Any, info: ValidationInfo) -> float:
    """A study file's value as a number in the `unit` of its entry, which `info` already holds."""
    return number(value, info.data.get("unit", ""), rise=isinstance(value, Rise))


def _limit(value: Any, info: ValidationInfo) -> float | None:
    return None if value in (math.inf, -math.inf) else _level(value, info)


def number_or_word(value: Any, unit: str = "") -> float | str:
    """A study file's value as a number if it reads as one, or else as a word. An int stays one."""
    if isinstance(value, str):
        is_number = (
            re.match(r"\s*[-+]?\.?\d", value) and Convention(unit=unit).read(value) is not None
        )
        return number(value, unit) if is_number else value
    return int(value) if isinstance(value, int) else number(value)


def _level_or_word(value: Any, info: ValidationInfo) -> float | str:
    return number_or_word(value, info.data.get("unit", ""))


def _limit_or_formula(value: Any, info: ValidationInfo) -> float | str | None:
    """A spec's limit: a number, None if infinite, or the text of a formula with a name in it."""
    if isinstance(value, str) and _HAS_NAME.search(value):
        with suppress(ValueError):
            return _limit(value, info)
        return str(value)
    return _limit(value, info)


def _or_later(read: Callable[[Any, ValidationInfo], Any]) -> PlainValidator:
    """A validator that reads a number by `read`, or else keeps the text as a formula.

    Such a formula, a `Later`, is worked out once the design's variables have values.
    """

    def validated(value: Any, info: ValidationInfo) -> Any:
        try:
            return read(value, info)
        except ValueError:
            if isinstance(value, str) and _HAS_NAME.search(value):
                return Later(value)
            raise

    return PlainValidator(validated)


def read_conditions(given: Any) -> Any:
    """The [conditions] section, with each value read as a number or a word."""
    if isinstance(given, dict):
        return {
            key: value if key == "name" and isinstance(value, str) else read_conditions(value)
            for key, value in given.items()
        }
    return (
        [read_conditions(part) for part in given]
        if isinstance(given, list)
        else number_or_word(given)
    )


def spread(value: Any, info: ValidationInfo) -> float:
    """A study file's spread, such as a `std`, as a number in the `unit` of its entry.

    Text such as "3%" gives a `Percent`: a share of the nominal value.
    """
    text = value.strip().lstrip("±") if isinstance(value, str) else value
    unit = info.data.get("unit", "")
    if not str(text).endswith("%"):
        return number(text, unit, rise=True)
    if unit == "%":
        raise ValueError(
            f"{text!r} could be {number(text, unit):g} points, or that share of the mean. Write "
            "the points as a plain number"
        )
    return Percent(number(text))


def _tolerance(value: Any, info: ValidationInfo) -> float:
    """A study file's tolerance as half its width: a number in its entry's unit, or a `Percent`.

    Two deviations as on a drawing, "+0.3/-0", give a `Band`, which also holds how far the middle is
    from the nominal value.
    """
    match = (
        _DEVIATIONS.fullmatch(value.replace("−", "-").strip()) if isinstance(value, str) else None
    )
    if not match:
        return spread(value, info)
    ends = [spread(end.replace(" ", "").removeprefix("+"), info) for end in match.groups()]
    shares = {isinstance(end, Percent) for end in ends if end}
    if len(shares) > 1 or ends[0] == ends[1]:
        raise ValueError(f'{value!r} is no band. Give two unlike ends of one kind, as "+0.3/-0.1"')
    band = (PercentBand if True in shares else Band)(abs(ends[0] - ends[1]) / 2)
    band.offset = sum(ends) / 2
    return band


def _value(value: Any) -> bool | float | str:
    if not isinstance(value, bool | int | float | str):
        raise ValueError(f"{value!r:.40} is not one value. Give a number or a word")
    return value


class Rise(str):
    """Marks a quantity in a study file, such as a tolerance of "5 degC", as a difference.

    A difference of 5 °C is 5 K, where a temperature of 5 °C is 278.15 K.
    """


class Later(str):
    """A formula in place of a number, to be worked out once the design is known."""


class Percent(float):
    """A spread that is a share of the nominal value."""


class Band(float):
    """Half the width of a tolerance whose middle is `offset` from the nominal value."""

    offset = 0.0


class PercentBand(Band, Percent):
    """Half the width of an uneven tolerance such as "+5%/-1%", as a share of the nominal value.

    Its `offset`, from the nominal value to the tolerance's middle, is such a share too.
    """


Tolerance = Annotated[float | str, _or_later(_tolerance)]
Spread = Annotated[float | str, _or_later(spread)]
Number = Annotated[float, BeforeValidator(lambda value: number(value))]
Level = Annotated[float, BeforeValidator(_level)]
Place = Annotated[float | str, _or_later(_level)]
Limit = Annotated[float | str | None, _or_later(_limit)]
LevelOrWord = Annotated[float | str, PlainValidator(_level_or_word)]
LimitOrFormula = Annotated[float | str | None, PlainValidator(_limit_or_formula)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Deviation = Annotated[Number, Field(ge=0, le=0.1)]  # relative; no device matches worse
Deadline = Annotated[datetime | float, PlainValidator(deadline)]
Word = BeforeValidator(plain_word)
Take = Annotated[Literal["all", "last", "first", "max", "min"], Word]
Value = Annotated[bool | float | str, PlainValidator(_value)]
Texts = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class UnknownKey(ValueError):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A table of a study file, whose keys match in any letter case and under common synonyms."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    synonyms: ClassVar[dict[str, str]] = {}
    mends: ClassVar[dict[str, str]] = {}  # for keys that other tools have

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            keys = [key for key in cls.model_fields if key not in Quantity.model_fields]
            example = ", ".join(f"{key} = …" for key in keys[:3])
            raise ValueError(f"{given!r} is not a table of named values. Write {{ {example} }}")
        known: dict[str, Any] = {}
        for key, value in given.items():
            name = cls.synonyms.get(plain_word(key), plain_word(key))
            if name not in cls.model_fields:
                mend = cls.mends.get(name) or suggestion(key, cls.model_fields)
                raise UnknownKey(key, f"this key is unknown. {mend}")
            if name in known:
                raise UnknownKey(key, f"{name} is given twice. Keep one")
            known[name] = value
        return known


class Quantity(Section):
    """An entry whose numbers may be written with a unit."""

    unit: str = ""

    @classmethod
    def named(cls, entries: Any) -> Any:
        """A section's entries by name, with each temperature difference's texts wrapped in `Rise`.

        An entry's name tells whether it is such a difference, which converts between units with no
        offset.
        """
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            if isinstance(entry, dict) and is_rise(name):
                entry.update({k: Rise(v) for k, v in entry.items() if isinstance(v, str)})
        return entries
