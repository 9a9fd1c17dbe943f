"""Characters that XML cannot carry, and so neither can a workbook, UFTP or OpenADR 2.0b."""

import re

from timeseries.errors import InputError

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def fit_for_xml(text: str) -> str:
    return _NOT_IN_XML.sub("", text)


def check_reference(reference: str) -> None:
    """One that lost a character on its way out would name something else."""
    if found := _NOT_IN_XML.search(reference):
        message = f"A reference cannot hold the character U+{ord(found[0]):04X}. Enter it again."
        raise InputError(message, field="reference")
