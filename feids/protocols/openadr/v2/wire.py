"""Reading a VEN's XML, and the parts that every answer is built from."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import IntEnum
from typing import Any

from lxml import etree
from lxml.builder import ElementMaker

from feids.protocols.openadr.notation import read_duration, read_moment, write_duration
from timeseries.errors import InputError, quote
from timeseries.intervals import iso
from timeseries.xml_text import fit_for_xml

VTN_ID = "Gridtender"
MAX_TEXT_LENGTH = 200
NAMESPACES = {
    "oadr": "http://openadr.org/oadr-2.0b/2012/07",
    "ei": "http://docs.oasis-open.org/ns/energyinterop/201110",
    "pyld": "http://docs.oasis-open.org/ns/energyinterop/201110/payloads",
    "emix": "http://docs.oasis-open.org/ns/emix/2011/06",
    "power": "http://docs.oasis-open.org/ns/emix/2011/06/power",
    "scale": "http://docs.oasis-open.org/ns/emix/2011/06/siscale",
    "xcal": "urn:ietf:params:xml:ns:icalendar-2.0",
    "strm": "urn:ietf:params:xml:ns:icalendar-2.0:stream",
}
oadr, ei, pyld, emix, power, scale, xcal, strm = (
    ElementMaker(namespace=uri, nsmap=NAMESPACES) for uri in NAMESPACES.values()
)
Element = Any


class Code(IntEnum):
    OK = 200
    OUT_OF_SEQUENCE = 450
    NOT_ALLOWED = 451
    INVALID_ID = 452
    NOT_RECOGNIZED = 453
    INVALID_DATA = 454
    NOT_AUTHORIZED = 463


class ProtocolError(InputError):
    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class SentElement:
    """An element that a VEN sent. Whatever is read from it is checked, and stays text."""

    element: Element

    @property
    def name(self) -> str:
        return etree.QName(self.element).localname

    def all(self, path: str) -> list["SentElement"]:
        return [SentElement(each) for each in self.element.iterfind(path, NAMESPACES)]

    def has(self, path: str) -> bool:
        return self.element.find(path, NAMESPACES) is not None

    def optional(self, path: str) -> str:
        text = self.element.findtext(path, "", NAMESPACES).strip()
        if len(text) > MAX_TEXT_LENGTH:
            raise InputError(f"{path} is longer than {MAX_TEXT_LENGTH} characters.")
        return text

    def text(self, path: str) -> str:
        if not (text := self.optional(path)):
            raise InputError(f"{self.name} needs {path}.")
        return text

    def number(self, path: str) -> float:
        text = self.text(path)
        try:
            return float(text)
        except ValueError:
            raise InputError(f"{path} is {quote(text)}, which is no number.") from None

    def moment(self, path: str = "xcal:dtstart") -> datetime:
        return read_moment(self.text(f"{path}/xcal:date-time"))

    def duration(self, path: str = "xcal:duration/xcal:duration") -> timedelta:
        """Zero if there is none."""
        return read_duration(self.optional(path) or "PT0S")


def read_message(body: bytes) -> SentElement:
    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(body, parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"The XML is not well formed, at line {error.lineno}.") from None
    if root.getroottree().docinfo.doctype:
        raise InputError("XML with a DOCTYPE is refused.")
    messages = SentElement(root).all("oadr:oadrSignedObject/oadr:*")
    if root.tag != f"{{{NAMESPACES['oadr']}}}oadrPayload" or len(messages) != 1:
        raise InputError("Send one OpenADR 2.0b message, in an oadrPayload.")
    return messages[0]


def write_message(message: Element) -> bytes:
    message.set(f"{{{NAMESPACES['ei']}}}schemaVersion", "2.0b")
    payload = oadr.oadrPayload(oadr.oadrSignedObject(message))
    return etree.tostring(payload, xml_declaration=True, encoding="UTF-8")


def response(request_id: str = "", code: Code = Code.OK, description: str = "OK") -> Element:
    return ei.eiResponse(
        ei.responseCode(str(code.value)),
        ei.responseDescription(fit_for_xml(description)),
        pyld.requestID(request_id),
    )


def ok(message: SentElement) -> Element:
    return response(message.optional(".//pyld:requestID"))


def nothing_new(ven_id: str) -> Element:
    return oadr.oadrResponse(response(), ei.venID(ven_id))


def dtstart(moment: datetime) -> Element:
    return xcal.dtstart(xcal("date-time", iso(moment)))


def duration(length: timedelta) -> Element:
    """What goes inside each element that stands for a duration."""
    return xcal.duration(write_duration(length))
