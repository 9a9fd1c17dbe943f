"""The shape of each message that a DSO may send, as the specification's XSDs give it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

# Turns an attribute's text into its value, or raises ValueError.
Reader = Callable[[str], Any]

DOMAIN = r"([a-z0-9]+(-[a-z0-9]+)*\.)+[a-z]{2,}"
ENTITY_ADDRESS = r"ea1\.[0-9]{4}-[0-9]{2}\..{1,244}:.{1,244}|ean\.[0-9]{12,34}"
ZONE = r"(Africa|America|Australia|Europe|Pacific)/[a-zA-Z0-9_/]{3,}"
MAX_TEXT_CHARACTERS = 2000


@dataclass(frozen=True)
class Shape:
    """`children` come in this order, and each at least once unless it is in `may_lack`."""

    required: Mapping[str, Reader]
    optional: Mapping[str, Reader] = field(default_factory=dict)
    children: Mapping[str, "Shape"] = field(default_factory=dict)
    may_lack: tuple[str, ...] = ()


def _matching(pattern: str, convert: Reader = str) -> Reader:
    def read(text: str) -> Any:
        if len(text) > MAX_TEXT_CHARACTERS or not re.fullmatch(pattern, text := text.strip()):
            raise ValueError(text)
        return convert(text)

    return read


_DAY = r"(19|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2}"
_OFFSET = r"(Z|[+-][0-9]{2}:[0-9]{2})"
text = _matching(r"(?s).*")
reference = _matching(r".{0,200}")
domain = _matching(rf"(?=.{{,253}}$){DOMAIN}")
address = _matching(ENTITY_ADDRESS)
uuid = _matching(r"[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}", UUID)
integer = _matching(r"[+-]?[0-9]{1,18}", int)
positive = _matching(r"\+?(?!0+$)[0-9]{1,18}", int)
amount = _matching(r"[+-]?([0-9]{1,12}(\.[0-9]{0,4}0*)?|\.[0-9]{1,4}0*)", Decimal)
factor = _matching(r"\+?(1(\.0*)?|0?\.(?!0+$)[0-9]{1,2}0*)", Decimal)
boolean = _matching("true|false|1|0", lambda word: word in ("true", "1"))
currency = _matching("[A-Z]{3}")
day = _matching(f"{_DAY}{_OFFSET}?", lambda written: date.fromisoformat(written[:10]))
moment = _matching(rf"{_DAY}T[0-9:]{{8}}(\.[0-9]+)?{_OFFSET}", datetime.fromisoformat)
duration = _matching(r"-?P(?=.)([0-9]+[YMD])*(T([0-9]+(\.[0-9]+)?[HMS])+)?")
result = _matching("Accepted|Rejected")

_MESSAGE = {
    "Version": _matching(r"[0-9]{1,4}\.[0-9]{1,4}\.[0-9]{1,4}"),
    "SenderDomain": domain,
    "RecipientDomain": domain,
    "TimeStamp": moment,
    "MessageID": uuid,
    "ConversationID": uuid,
}
_FLEX_MESSAGE = _MESSAGE | {
    "ISP-Duration": duration,
    "TimeZone": _matching(ZONE),
    "Period": day,
    "CongestionPoint": address,
}
_VERDICT = {"Result": result, "RejectionReason": text}
_BASIS = {"ContractID": reference, "D-PrognosisMessageID": uuid, "BaselineReference": reference}


def _isps(*powers: str, **optional: Reader) -> dict[str, Shape]:
    required = {"Start": positive, **dict.fromkeys(powers, integer)}
    return {"ISP": Shape(required, {"Duration": positive, **optional})}


def _response_to(kind: str, **children: Shape) -> Shape:
    required = _MESSAGE | {"Result": result, f"{kind}MessageID": uuid}
    return Shape(required, _VERDICT, children, may_lack=tuple(children))


_ORDER_SETTLEMENT = Shape(
    {"Period": day, "CongestionPoint": address, "Price": amount, "NetSettlement": amount},
    {"OrderReference": reference, "Penalty": amount, **_BASIS},
    _isps(
        "BaselinePower",
        "OrderedFlexPower",
        "ActualPower",
        "DeliveredFlexPower",
        PowerDeficiency=integer,
    ),
)
_RESERVED_ISPS = _isps(
    "ReservedPower",
    RequestedPower=integer,
    AvailablePower=integer,
    OfferedPower=integer,
    OrderedPower=integer,
)
_CONTRACT_SETTLEMENT = Shape(
    {}, {"ContractID": reference}, {"Period": Shape({"Period": day}, children=_RESERVED_ISPS)}
)

ENVELOPES = {
    "SignedMessage": Shape(
        {"SenderDomain": domain, "SenderRole": _matching("AGR|CRO|DSO"), "Body": str}
    )
}
MESSAGES = {
    "TestMessage": Shape(_MESSAGE),
    # The reference library adds a verdict that the XSD lacks.
    "TestMessageResponse": Shape(_MESSAGE, _VERDICT),
    "D-PrognosisResponse": _response_to(
        "D-Prognosis", FlexOrderStatus=Shape({"FlexOrderMessageID": uuid, "IsValidated": boolean})
    ),
    "FlexOfferResponse": _response_to("FlexOffer"),
    "FlexOfferRevocationResponse": _response_to("FlexOfferRevocation"),
    "FlexReservationUpdate": Shape(
        _FLEX_MESSAGE | {"ContractID": reference, "Reference": reference}, children=_isps("Power")
    ),
    "FlexRequest": Shape(
        _FLEX_MESSAGE | {"Revision": integer, "ExpirationDateTime": moment},
        {"ContractID": reference, "ServiceType": reference},
        _isps("MinPower", "MaxPower", Disposition=_matching("Available|Requested")),
    ),
    "FlexOrder": Shape(
        _FLEX_MESSAGE | {"Price": amount, "Currency": currency, "OrderReference": reference},
        {
            "Unsolicited": boolean,
            "FlexOfferMessageID": uuid,
            "ServiceType": reference,
            "OptionReference": reference,
            "ActivationFactor": factor,
            **_BASIS,
        },
        _isps("Power"),
    ),
    # The XSD also demands a verdict and a contract's reservations. We use neither.
    "FlexSettlement": Shape(
        _MESSAGE | {"PeriodStart": day, "PeriodEnd": day, "Currency": currency},
        _VERDICT,
        {"FlexOrderSettlement": _ORDER_SETTLEMENT, "ContractSettlement": _CONTRACT_SETTLEMENT},
        may_lack=("ContractSettlement",),
    ),
}
