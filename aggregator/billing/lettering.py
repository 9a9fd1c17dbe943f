"""The documents' typeface. It comes in a Python package, and has Latin, Greek and Cyrillic."""

import unicodedata
from functools import cache

REGULAR, BOLD = "OpenSans", "OpenSans-Bold"


@cache
def load_fonts() -> frozenset[str]:
    """Returns the characters that they have."""
    # Imported late: every process loads the models, and few of them print.
    from reportlab.pdfbase.pdfmetrics import registerFont
    from reportlab.pdfbase.ttfonts import TTFont
    from ttf_opensans import OPENSANS_BOLD, OPENSANS_REGULAR

    registerFont(regular := TTFont(REGULAR, OPENSANS_REGULAR.path))
    registerFont(TTFont(BOLD, OPENSANS_BOLD.path))
    return frozenset(chr(code) for code in regular.face.charToGlyph if code >= ord(" "))


def unprintable(text: str) -> str:
    """The first character that the typeface lacks, if any."""
    return next((each for each in tidy(text) if each not in load_fonts()), "")


def printable(text: str) -> str:
    known = load_fonts()
    return "".join(each if each in known else "\N{REPLACEMENT CHARACTER}" for each in tidy(text))


def tidy(text: str) -> str:
    """On one line, with each accent joined to its letter."""
    return " ".join(unicodedata.normalize("NFC", text).split())
