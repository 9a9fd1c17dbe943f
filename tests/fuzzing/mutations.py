"""Spoils good samples at random, from a seed.

`FUZZ_SCALE=50 FUZZ_SEED=7 ./run test tests/fuzzing` runs fifty times as many, and other ones.
"""

import gzip
import io
import json
import os
import re
import traceback
from collections import Counter
from contextlib import suppress
from itertools import takewhile
from random import Random
from zipfile import ZipFile, ZipInfo

import pytest

from tests.caps import capped
from timeseries.errors import InputError

SCALE, SEED = float(os.environ.get("FUZZ_SCALE", 1)), os.environ.get("FUZZ_SEED", "0")

NUMBERS = [
    *(
        "0",
        "1",
        "-1",
        "-0",
        "00",
        "2",
        "7",
        "24",
        "60",
        "61",
        "99",
        "1440",
        "9999",
        "0.5",
        "1e-320",
    ),
    *(
        "1e9",
        "1e15",
        "1e308",
        "-1e308",
        "1e999",
        "1e9999999999",
        "nan",
        "inf",
        "1,5",
        "1_0",
        "²",
        "٣",
    ),
    *(str(2**31), str(2**63), str(-(2**63)), "9" * 30, "9" * 400, "9" * 5000),
]
TIMES = [
    *("0001-01-01T00:00:00Z", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59"),
    *("9999-12-31T23:59:59Z", "1677-09-21T00:00:00Z", "2262-04-11T23:45:00Z", "1970-01-01T00:00Z"),
    *("2030-02-30T00:00:00Z", "2030-06-12T24:00:00Z", "2030-06-12T12:00:00", "2030-06-12"),
    *("2024-03-31 02:30", "2024-10-27 02:30", "2199-12-31T23:59:59.999999999Z"),
]
DURATIONS = ["PT0S", "-PT15M", "PT0.000001S", "P9999Y", "P999999999D", "PT99999999999999M", "P1M"]
WORDS = [
    *("", " ", "x", "null", "true", "\0", "\uffff", "\ud800", "é", "İ", "\n", "\r", '"', "'", "\\"),
    *("%s", "%", "{", "[", "(", "*", "..", "/", "<a>", "&#0;", "=1+1", ";", ",", "\t", "x" * 3000),
]
TEXTS = [*NUMBERS, *TIMES, *DURATIONS, *WORDS]
VALUES = [None, True, 0, -1, 0.5, 1e308, 2**63, 10**400, float("nan"), float("inf"), [], {}]
VALUES += [[[]], [None], {"": {}}, [1, "a"]]
PLACES = [
    (r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:\d\d)?", TIMES),
    (r"\bPT?\d\w+", DURATIONS),
    (r"\d+", NUMBERS),
    (r"(?<![\w-])-?[\d.]+(?![\w:/-])", NUMBERS),
    (r"(?<=>)[^<>\s][^<>]*(?=<)|(?<==\")[^\"]*|(?<=\= ).+", TEXTS),
    (r"[^,;\t\n<>\"]+", TEXTS),
    (r"[^\W\d]+", WORDS),
    (r"\W", WORDS),
]
PIECES = [
    r".*\n",
    r"<([\w:.]+)[^>]*>[^<]*</\1>|<[^>]*/>",
    r"(?s)<(?=([\w:.]+))(?=(.*?</\1>))",
    r" \w+=\"[^\"]*\"",
]


def spoiled(sample, random):
    if sample.startswith(b"\x1f\x8b") and random.random() < 0.5:
        return gzip.compress(spoiled(gzip.decompress(sample), random), mtime=0)
    if sample.startswith(b"PK"):
        return random.choice([_in_archive] * 6 + [_a_zip_header] * 3 + [_bytes])(sample, random)
    for _ in range(random.choice([1, 1, 1, 2, 3])):
        for way in random.sample([_as_json] * 8 + [_a_value] * 5 + [_a_piece] * 2 + [_bytes], 16):
            with suppress(ValueError, IndexError):
                sample = way(sample, random)
                break
    return sample


def _bytes(sample, random):
    at = random.randrange(len(sample))
    other = random.choice([b"", random.randbytes(1), b"\xff" * 4, bytes(4), b"\x7f\xf8"])
    return sample[:at] + other + random.choice([*[sample[at + (len(other) or 1) :]] * 4, b""])


def _a_value(sample, random):
    text, (pattern, values) = sample.decode(), random.choice(PLACES)
    found = list(re.finditer(pattern, text))
    place = random.choice(found)
    value = random.choice([*[random.choice(values)] * 4, random.choice(found)[0]])
    if random.random() < 0.2:
        text = text.replace(place[0], value, 50)
    else:
        text = text[: place.start()] + value + text[place.end() :]
    return text.encode(errors="surrogatepass")


def _a_piece(sample, random):
    """A line, an element or an attribute is left out, repeated or moved."""
    text = sample.decode()
    found = random.choice(list(re.finditer(random.choice(PIECES), text)))
    start, end = found.start(), found.end(2 if found.re.groups == 2 else 0)
    before, piece, after = text[:start], text[start:end], text[end:]
    ways = [before + after, before + 2 * piece + after, before + after + piece, before + piece]
    return random.choice(ways).encode()


def _as_json(sample, random):
    root = [json.loads(sample)]
    holder, key = random.choice(list(_members(root)))
    with suppress(ValueError, TypeError):
        if isinstance(json.loads(holder[key]), dict):
            holder[key] = _as_json(holder[key], random).decode()
            return json.dumps(root[0]).encode()
    if (luck := random.random()) < 0.15:
        del holder[key]
    elif luck < 0.25:
        other, its_key = random.choice(list(_members(root)))
        holder[key] = json.loads(json.dumps(other[its_key]))
    else:
        is_text = isinstance(holder[key], str) and luck < 0.8
        kinds = [values for pattern, values in PLACES[:2] if re.match(pattern, str(holder[key]))]
        holder[key] = random.choice([*kinds, TEXTS][0] if is_text else VALUES)
    return json.dumps(root[0]).encode()


def _members(holder):
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _members(holder[key])


def _in_archive(sample, random):
    with ZipFile(io.BytesIO(sample)) as old, ZipFile(file := io.BytesIO(), "w") as new:
        names = [name for name in old.namelist() if not name.startswith(("docProps", "xl/theme"))]
        chosen = random.choice([*names, *[name for name in names if "sheets/" in name] * 8])
        for name in old.namelist():
            new.writestr(
                ZipInfo(name), spoiled(old.read(name), random) if name == chosen else old.read(name)
            )
    return file.getvalue()


def _timeless(sample):
    """An archive holds the time of its making, and a seed must spoil it alike on every run."""
    if not sample.startswith(b"PK"):
        return sample
    with ZipFile(io.BytesIO(sample)) as old, ZipFile(file := io.BytesIO(), "w") as new:
        for member in old.infolist():
            content = old.read(member)
            if member.filename.startswith("docProps"):
                content = re.sub(rb"\d{4}-[\d-]+T[\d:]+Z", b"2024-01-01T00:00:00Z", content)
            new.writestr(ZipInfo(member.filename), content, member.compress_type)
    return file.getvalue()


def _a_zip_header(sample, random):
    at = random.choice([*re.finditer(b"PK[\1\3\5]", sample)]).start() + random.randrange(4, 48)
    return sample[:at] + bytes([random.choice([0, 1, 8, 12, 14, 128, 255])]) + sample[at + 1 :]


def fuzz(read, samples, rounds, refusal=InputError):
    """`read` must take each sample, and take or refuse each spoiled one, within the caps."""
    samples = [_timeless(each) if isinstance(each, bytes) else each.encode() for each in samples]
    for sample in samples:
        read(sample)
    outcomes, crashes = Counter(), {}
    for number in range(round(rounds * SCALE)):
        content = spoiled(samples[number % len(samples)], Random(f"{SEED} {number}"))
        try:
            with capped(more_mib=512):
                read(content)
            outcomes["taken"] += 1
        except refusal:
            outcomes["refused"] += 1
        except (Exception, pytest.fail.Exception) as error:
            ours = [
                f
                for f in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in f.filename
            ]
            place = "\n".join(f"  {f.filename}:{f.lineno} {f.line}" for f in ours[-2:])
            change = _difference(samples[number % len(samples)], content)
            crashes.setdefault(
                (type(error), place), f"{number}: {error!r:.200}\n{place}\n  {change}"
            )
    if crashes:
        pytest.fail("\n".join(crashes.values()), pytrace=False)
    assert outcomes["refused"], "No spoiled sample was refused, so they do not reach the reader."


def _difference(sample, content):
    same = sum(takewhile(bool, map(int.__eq__, sample, content)))
    at = max(same - 40, 0)
    return content[at : at + 160]
