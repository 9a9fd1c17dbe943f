"""The `[community]` section of a site's TOML file."""

from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from site_agent.community.addresses import format_address, parse_address
from site_agent.community.peer import DEFAULT_DEGREE, MAX_DEGREE, MIN_DEGREE
from site_agent.sections import File, Section

AddressText = Annotated[str, AfterValidator(lambda text: format_address(parse_address(text)))]


class Community(Section):
    listen: AddressText = "127.0.0.1:47100"
    advertise: AddressText | None = None
    neighbours: list[AddressText] = Field([], max_length=MAX_DEGREE)
    degree: int = Field(DEFAULT_DEGREE, ge=MIN_DEGREE, le=MAX_DEGREE)
    cycle_seconds: float = Field(1.0, ge=0.05, le=60)
    lead_seconds: float = Field(20.0, ge=0, le=900)
    poll_seconds: float = Field(60.0, ge=0.1, le=240)
    cap_file: File | None = None

    @model_validator(mode="after")
    def _can_be_reached(self) -> Self:
        host, _ = parse_address(self.advertise or self.listen)
        if ip_address(host).is_unspecified:
            raise ValueError("advertise must give the address at which peers reach this site")
        return self
