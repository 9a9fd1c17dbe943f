"""What a mapping may say. docs/gateway/vendor-formats.md explains each key."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, model_validator

from feids.protocols.mappings.paths import Path
from feids.protocols.mappings.trees import read_json
from timeseries.errors import InputError

WrittenPath = Annotated[Path, PlainValidator(Path.parse)]
NAMED_TIME_FORMATS = ("iso", "unix", "unix_ms")


class Rule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SiteRule(Rule):
    path: WrittenPath
    by: Literal["reference", "connection_id"] = "reference"


class TimeRule(Rule):
    path: WrittenPath
    format: str = Field("iso", max_length=40)
    zone: ZoneInfo | None = None
    marks: Literal["start", "end"] = "start"

    @model_validator(mode="after")
    def _names_a_whole_time(self) -> Self:
        has_year = "%Y" in self.format or "%y" in self.format
        if self.format not in NAMED_TIME_FORMATS and not (has_year and "%M" in self.format):
            raise ValueError("Use iso, unix, unix_ms, or a pattern like %d-%m-%Y %H:%M")
        return self


class LengthRule(Rule):
    path: WrittenPath
    unit: Literal["minutes", "seconds", "iso"] = "minutes"


class NumberRule(Rule):
    path: WrittenPath
    minus: WrittenPath | None = None
    unit: str
    factor: float = Field(1, ge=-1e6, le=1e6)


class PowerRule(NumberRule):
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"]


class EnergyRule(NumberRule):
    unit: Literal["Wh", "kWh", "MWh"]


class QualityRule(Rule):
    """The vendor's own flags, by what they mean."""

    path: WrittenPath
    measured: list[str] = Field([], max_length=20)
    estimated: list[str] = Field([], max_length=20)
    suspect: list[str] = Field([], max_length=20)
    missing: list[str] = Field([], max_length=20)


class Rules(Rule):
    version: Literal[1] = 1
    format: Literal["json", "xml"]
    rows: WrittenPath
    site: SiteRule | None = None
    time: TimeRule
    minutes: Literal[1, 5, 10, 15, 30, 60] | None = None
    length: LengthRule | None = None
    decimal: Literal[".", ","] = "."
    missing: list[str] = Field([], max_length=10)
    power_kw: PowerRule | None = None
    consumption_kw: PowerRule | None = None
    generation_kw: PowerRule | None = None
    stored_kwh: EnergyRule | None = None
    quality: QualityRule | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.minutes is None) == (self.length is None):
            raise ValueError("Give one of minutes and length")
        if not (self.power_kw or (self.consumption_kw and self.generation_kw)):
            raise ValueError("Give power_kw, or consumption_kw and generation_kw")
        return self


def read_rules(text: str) -> Rules:
    try:
        return _validated(read_json(text, numbers_as_text=False))
    except InputError as error:
        message = str(error)
    # What the system says to a zone's name that is a folder, too long, or no Unicode.
    except (OSError, UnicodeError):
        message = "time.zone: Give a zone like Europe/Amsterdam."
    raise InputError(message, field="rules")


def _validated(document: Any) -> Rules:
    try:
        return Rules.model_validate(document)
    except ValidationError as error:
        faults = [
            f"{'.'.join(map(str, fault['loc'])) or 'rules'}: {fault['msg']}."
            for fault in error.errors()[:5]
        ]
        raise InputError(" ".join(faults).replace("Value error, ", "")) from None
