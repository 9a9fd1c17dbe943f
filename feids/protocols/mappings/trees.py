"""JSON and XML as one kind of tree, so that one kind of path serves both."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from timeseries.errors import InputError

MAX_PAYLOAD_BYTES = 2 * 1024 * 1024
MAX_NODES = 200_000
MAX_DEPTH = 32


@dataclass(eq=False, slots=True)
class Item:
    """`text` is a value as it was written, or empty for null."""

    name: str
    parent: "Item | None"
    text: str = ""
    children: dict[str, list["Item"]] = field(default_factory=dict)


def read_tree(payload: bytes | str, notation: str) -> Item:
    """The root's children are a JSON object's members, or XML's one outer element."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"A payload may be at most {MAX_PAYLOAD_BYTES:,} bytes.")
    root = Item("", None)
    pending = [(root, read_json(payload) if notation == "json" else _read_xml(payload), 0)]
    count = 0
    while pending:
        node, content, depth = pending.pop()
        node.text = _text_of(content)
        for name, member in _members(content):
            if (count := count + 1) > MAX_NODES or depth >= MAX_DEPTH:
                raise InputError(f"A payload may have {MAX_NODES:,} parts, {MAX_DEPTH} deep.")
            node.children.setdefault(name, []).append(child := Item(name, node))
            pending.append((child, member, depth + 1))
    return root


def read_json(payload: bytes | str, *, numbers_as_text: bool = True) -> Any:
    """As text, a long serial number keeps all of its digits."""
    keep = str if numbers_as_text else None
    try:
        return json.loads(payload, parse_int=keep, parse_float=keep, object_pairs_hook=_unique)
    except UnicodeDecodeError:
        raise InputError("The JSON is not in UTF-8, UTF-16 or UTF-32.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON is not valid: {error}") from error


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise ValueError("an object has one name twice.")
    return members


def _read_xml(payload: bytes | str) -> Element:
    try:
        outer = fromstring(payload.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("XML with a DTD or entities is refused. Remove the DOCTYPE.") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"The XML is not well formed: {error}.") from error
    (document := Element("")).append(outer)
    return document


def _members(content: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(content, Element):
        yield from ((f"@{_local(name)}", text) for name, text in content.items())
        yield from ((_local(child.tag), child) for child in content)
    elif isinstance(content, dict):
        # A list under a name is that name repeated, as it would be in XML.
        for name, member in content.items():
            yield from ((name, each) for each in (member if isinstance(member, list) else [member]))
    elif isinstance(content, list):
        yield from ((str(index), each) for index, each in enumerate(content))


def _text_of(content: Any) -> str:
    if isinstance(content, Element):
        content = content.text
    if isinstance(content, bool | float):
        return json.dumps(content)
    return content.strip() if isinstance(content, str) else ""


def _local(name: str) -> str:
    return name.rpartition("}")[2]
