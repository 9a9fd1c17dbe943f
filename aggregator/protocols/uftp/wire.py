"""UFTP's XML, which keeps all of its data in attributes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from lxml import etree

from aggregator.protocols.uftp.schema import Shape
from timeseries.errors import InputError
from timeseries.intervals import iso
from timeseries.xml_text import fit_for_xml

_SCHEMA_HINTS = "{http://www.w3.org/2001/XMLSchema-instance}"
MAX_ATTRIBUTES = 64
MAX_ENVELOPE_TAGS = 64
_CROWDED_TAG = re.compile(rb"""<(?:[^<>"']*+(?:"[^<"]*+"|'[^<']*+')){%d}""" % (MAX_ATTRIBUTES + 1))


@dataclass(frozen=True)
class Part:
    """An element, with its attributes as values. One that is None is not written."""

    kind: str
    values: Mapping[str, Any]
    children: Sequence["Part"] = ()

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self.values.get(name, default)

    def all(self, kind: str) -> list["Part"]:
        return [child for child in self.children if child.kind == kind]


def read(xml: bytes, shapes: Mapping[str, Shape]) -> Part:
    # The encoding is forced, so that a DOCTYPE cannot hide in another.
    if b"<!DOCTYPE" in xml:
        raise InputError("XML with a DOCTYPE is refused.")
    # Before parsing, which takes quadratic time in the number of an element's attributes.
    if _CROWDED_TAG.search(xml):
        raise InputError(f"An element has more than {MAX_ATTRIBUTES} attributes.")
    # Anyone may send an envelope, and a million elements in it would each take memory.
    if not any(shape.children for shape in shapes.values()) and xml.count(b"<") > MAX_ENVELOPE_TAGS:
        raise InputError("A SignedMessage holds attributes alone.")
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(xml, parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"The XML is not well formed UTF-8: {error.msg[:200]}") from error
    if root.tag not in shapes:
        raise InputError(f"{root.tag[:80]} is not one of {', '.join(shapes)}.")
    return _checked(root, shapes[root.tag])


def write(part: Part) -> str:
    return etree.tostring(_element(part), encoding="unicode", pretty_print=True)


def _checked(element: Any, shape: Shape) -> Part:
    kind, readers, values = element.tag, {**shape.required, **shape.optional}, {}
    for name, text in element.items():
        if name.startswith(_SCHEMA_HINTS):
            continue
        if name not in readers:
            raise InputError(f"{kind} has no attribute {name[:80]}.")
        try:
            values[name] = readers[name](text)
        except ValueError:
            raise InputError(f"{kind} cannot have {text[:80]!r} as its {name}.") from None
    held = [child.tag for child in element]
    needed = {*shape.required, *shape.children} - {*shape.may_lack}
    if missing := needed - {*values, *held}:
        raise InputError(f"{kind} lacks {', '.join(sorted(missing))}.")
    order = list(shape.children)
    texts = [element.text, *(child.tail for child in element)]
    has_text = any(text and text.strip() for text in texts)
    if has_text or not set(held) <= set(order) or held != sorted(held, key=order.index):
        raise InputError(f"{kind} may hold {', then '.join(order) or 'attributes'} alone.")
    return Part(kind, values, [_checked(child, shape.children[child.tag]) for child in element])


def _element(part: Part) -> Any:
    attributes = {
        name: iso(value) if isinstance(value, datetime) else fit_for_xml(str(value))
        for name, value in part.values.items()
        if value is not None
    }
    element = etree.Element(part.kind, attributes)
    element.extend(_element(child) for child in part.children)
    return element
