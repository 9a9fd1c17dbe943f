"""XML from strangers: no entities, no DTD, bounded size, one element at a time."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from timeseries.errors import InputError, quote
from timeseries.tables import limits
from timeseries.tables.source import File

_MAX_DEPTH = 50
_MAX_HELD_ELEMENTS = 2_000_000


def elements(file: File, *names: str) -> Iterator[Element]:
    """Each element of these names, with namespaces dropped. It is emptied after use."""
    stream = file.open(limits.MAX_XML_BYTES)
    # Pasted documents often have blank lines before their declaration, which XML forbids.
    opening = stream.peek(256)
    stream.read(len(opening) - len(opening.lstrip()))
    depth = held = 0
    try:
        for event, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if event == "start":
                held += 1
                if depth > _MAX_DEPTH or held > _MAX_HELD_ELEMENTS:
                    raise InputError(
                        "The XML is nested too deeply, or one part of it is too large."
                    )
                continue
            element.tag = element.tag.rpartition("}")[2]
            if element.tag in names:
                yield element
                held -= sum(1 for _ in element.iter()) - 1
                element.clear()
    except DefusedXmlException as error:
        raise InputError("XML with a DTD or entities is refused. Remove the DOCTYPE.") from error
    except InputError:
        raise
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(
            f"The XML is not well formed: {error}. Save it again, as UTF-8."
        ) from error


def text_of(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def number_of(element: Element, path: str, default: float | None = None) -> float:
    text = text_of(element, path)
    if not text and default is not None:
        return default
    try:
        if abs(number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise InputError(f"The XML's {element.tag} has {quote(text)} for {path}, which is no number.")
