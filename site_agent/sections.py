"""What the sections of a site's TOML file are made of."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from site_agent.afm import MAX_ID_LENGTH, MAX_KW, is_topic_level
from timeseries.weekly import parse_windows


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _topic_level(text: str) -> str:
    if not is_topic_level(text):
        raise ValueError(f"an id has 1 to {MAX_ID_LENGTH} characters, and no /, + or #")
    return text


def _readable_windows(text: str) -> str:
    parse_windows(text)
    return text


def _hourly(value: Any) -> Any:
    if isinstance(value, list) and len(value) != 24:
        raise ValueError("give one number, or a list with one for each of the 24 hours")
    return value if isinstance(value, list) else [value] * 24


def _beside_the_file(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str | Path):
        raise ValueError("give a path, in quotes")
    return Path((info.context or {}).get("folder", "")) / Path(value).expanduser()


def url_of(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
            raise ValueError(f"give an address such as {schemes[0]}://example.org")
        if parts.username or parts.password:
            raise ValueError("an address holds no name or password; they have keys of their own")
        parts.hostname.encode("idna")
        return url.rstrip("/")

    return AfterValidator(check)


HttpUrl = Annotated[str, Field(max_length=500, pattern=r"^[!-~]*$"), url_of("https", "http")]
Id = Annotated[str, AfterValidator(_topic_level)]
Number = Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)]
Positive = Annotated[float, Field(ge=1e-3, le=MAX_KW)]
NotNegative = Annotated[float, Field(ge=0, le=MAX_KW)]
Share = Annotated[float, Field(ge=0.01, le=1)]
Celsius = Annotated[float, Field(ge=-60, le=110)]
Windows = Annotated[str, Field(max_length=500), AfterValidator(_readable_windows)]
# A value for each hour of the local day.
Profile = Annotated[list[Number], BeforeValidator(_hourly)]
File = Annotated[Path, BeforeValidator(_beside_the_file)]


class Server(Section):
    """Another program, to which the agent proves who it is."""

    url: HttpUrl
    ca_file: File | None = None
    allow_unencrypted: bool = False

    @property
    def is_sent_a_secret(self) -> bool:
        return True

    @model_validator(mode="after")
    def _keeps_the_secret(self) -> Self:
        address = urlsplit(self.url)
        is_exposed = address.scheme in ("http", "mqtt") and not _is_loopback(address.hostname or "")
        if is_exposed and self.is_sent_a_secret and not self.allow_unencrypted:
            raise ValueError(
                f"{address.scheme}:// would send the token or password unencrypted. Use "
                f"{address.scheme}s://, or, on a trusted network, set allow_unencrypted = true"
            )
        return self


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def flat(value: float) -> list[float]:
    return [value] * 24


def require_rising(section: Section, *keys: str) -> None:
    values = [getattr(section, key) for key in keys]
    if values != sorted(values):
        raise ValueError(f"it must hold that {' <= '.join(keys)}")
