"""The objects as clients send them. Unknown fields are dropped, and a null counts as absent."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from timeseries.errors import InputError

Name = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00]*$")]
Text = Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$")]
Address = Annotated[str, Field(min_length=2, max_length=8000, pattern=r"^[!-~]*$")]
Secret = Annotated[str, Field(max_length=4096, pattern=r"^[!-~]*$")]
Int32 = Annotated[int, Field(ge=-(2**31), lt=2**31)]
Whole = Annotated[int, Field(ge=-(2**63), lt=2**63)]
Targets = Annotated[list[Name], Field(max_length=100)]
ObjectType = Literal["PROGRAM", "EVENT", "REPORT", "SUBSCRIPTION", "VEN", "RESOURCE"]
MAX_PAGE = 50


class Wire(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        return {name: value for name, value in fields.items() if value is not None}

    def to_json(self, *without: str) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude=set(without))


class Point(Wire):
    x: float
    y: float


class ValuesMap(Wire):
    type: Name
    values: list[bool | Whole | float | Text | Point]


class Period(Wire):
    start: Name | None = None
    duration: Name | None = None
    randomizeStart: Name | None = None


class Slot(Wire):
    id: Int32
    intervalPeriod: Period | None = None
    payloads: list[ValuesMap]


class PayloadDescriptor(Wire):
    objectType: Literal["EVENT_PAYLOAD_DESCRIPTOR", "REPORT_PAYLOAD_DESCRIPTOR"] | None = None
    payloadType: Name
    readingType: Name | None = None
    units: Name | None = None
    currency: Name | None = None
    accuracy: float | None = None
    confidence: Annotated[int, Field(ge=0, le=100)] | None = None


class ReportDescriptor(Wire):
    payloadType: Name
    readingType: Name | None = None
    units: Name | None = None
    targets: Targets | None = None
    aggregate: bool | None = None
    startInterval: Int32 | None = None
    numIntervals: Int32 | None = None
    historical: bool | None = None
    frequency: Int32 | None = None
    repeat: Int32 | None = None
    reportIntervals: Literal["INTERVALS", "SUB_INTERVALS", "OPEN_INTERVALS"] | None = None


class Description(Wire):
    URL: Address


class Program(Wire):
    programName: Name
    intervalPeriod: Period | None = None
    programDescriptions: list[Description] | None = None
    payloadDescriptors: list[PayloadDescriptor] | None = None
    attributes: list[ValuesMap] | None = None
    targets: Targets = []


class Event(Wire):
    programID: Name
    eventName: Text | None = None
    duration: Name | None = None
    priority: Annotated[Int32, Field(ge=0)] | None = None
    targets: Targets = []
    reportDescriptors: list[ReportDescriptor] | None = None
    payloadDescriptors: list[PayloadDescriptor] | None = None
    intervalPeriod: Period | None = None
    intervals: list[Slot] | None = None


class ReportedResource(Wire):
    resourceName: Name
    intervalPeriod: Period | None = None
    intervals: list[Slot]


class Report(Wire):
    eventID: Name
    clientName: Name
    reportName: Text | None = None
    payloadDescriptors: list[PayloadDescriptor] | None = None
    resources: list[ReportedResource]


class Callback(Wire):
    objects: list[ObjectType]
    operations: list[Literal["READ", "CREATE", "UPDATE", "DELETE"]]
    callbackUrl: Address
    bearerToken: Secret | None = None


class Subscription(Wire):
    clientName: Name
    programID: Name | None = None
    objectOperations: Annotated[list[Callback], Field(max_length=10)]
    targets: Targets = []


class Ven(Wire):
    venName: Name
    clientID: Name | None = None
    attributes: list[ValuesMap] | None = None
    targets: Targets = []


class Resource(Wire):
    resourceName: Name
    venID: Name
    attributes: list[ValuesMap] | None = None
    targets: Targets = []


class Query(Wire):
    model_config = ConfigDict(strict=False)

    skip: Annotated[Int32, Field(ge=0)] = 0
    limit: Annotated[int, Field(ge=0, le=MAX_PAGE)] = MAX_PAGE
    active: bool = False
    targets: Targets = []
    objects: list[ObjectType] = []
    programID: Name | None = None
    eventID: Name | None = None
    venID: Name | None = None
    clientName: Name | None = None
    venName: Name | None = None
    resourceName: Name | None = None


Shape = TypeVar("Shape", bound=Wire)


def read(shape: type[Shape], sent: Any) -> Shape:
    """`sent` is JSON text as bytes, or what it was decoded to."""
    try:
        if isinstance(sent, bytes):
            return shape.model_validate_json(sent)
        return shape.model_validate(sent)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        field = ".".join(map(str, first["loc"])) or None
        raise InputError(f"{first['msg']}.", field=field) from None
