"""Which character encoding a text file is in."""

import codecs
import re

import charset_normalizer

from timeseries.errors import InputError

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_BYTES = re.compile(rb"[\0-\x08\x0e-\x19]")
_OTHER_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp850",
    "mac_roman",
    "cp932",
    "cp949",
    "gb18030",
]
# What other code pages look like in Windows-1252: symbols in words, or words of accents alone.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d][£¥¹³¿¯¾¼„”ƒ†‡‰Ÿ¡¢¤¦§¨©ª«¬±¶][^\W\d]")


def detect_encoding(sample: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return name
    opening = sample[:1000]
    if opening[1::2].count(0) > len(opening) / 4 > opening[::2].count(0):
        return "utf-16-le"
    if opening[::2].count(0) > len(opening) / 4 > opening[1::2].count(0):
        return "utf-16-be"
    if len(_CONTROL_BYTES.findall(opening.rstrip(b"\0"))) > len(opening) / 20:
        raise InputError("The file is not text. Save the data as CSV or xlsx.")
    if _is_mostly_utf8(sample):
        return "utf-8"
    western = sample.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    telling_lines = b"\n".join([line for line in sample.splitlines() if not line.isascii()][:200])
    best = charset_normalizer.from_bytes(telling_lines, cp_isolation=_OTHER_CODE_PAGES).best()
    if best is None:
        raise unknown_encoding()
    return best.encoding


def check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError) as error:
        message = f"{name!r} is no known encoding. Use a name such as utf-8 or cp1252."
        raise InputError(message, field="encoding") from error
    return name


def unknown_encoding(line: int | None = None) -> InputError:
    return InputError(
        f"{f'Line {line}' if line else 'The file'} has characters that cannot be decoded. "
        "Save the file as UTF-8, or state its encoding, such as cp1252.",
        field="encoding",
    )


def _is_mostly_utf8(sample: bytes) -> bool:
    """A stray byte is a fault to report by its line, not a sign of another encoding."""
    # Incremental, because the sample may end inside a character.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return 2 * text.count("\ufffd") <= beyond_ascii
