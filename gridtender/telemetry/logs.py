"""Log lines that carry the id of the request behind them, and no secrets."""

import json
import logging
import re
from contextvars import ContextVar
from datetime import UTC, datetime

# A task has the id of the request that nudged it, or else one of its own.
request_id: ContextVar[str] = ContextVar("request_id", default="")

HIDDEN = "[hidden]"
# Each keeps its first group, and hides the rest.
SECRETS = [
    re.compile(pattern, re.IGNORECASE | re.DOTALL)
    for pattern in (
        r"(-----BEGIN [A-Z ]*PRIVATE KEY-----)[^-]+",
        r"(://[^/:@\s]*:)[^@/\s]+(?=@)",
        r"(\b(?:Bearer|Basic) )[\w.~+/=-]{8,}",
        r"(\b(?:gt|whsec)_)[\w+/=-]{16,}",
        r"(\beyJ)[\w-]+\.[\w-]+\.[\w-]*",
        r"(/reset/)[\w-]+/[\w-]+",
        r"((?:password|secret|token|api_?key)['\"]?(?:=|: ?['\"]))[^\s&'\"]+",
    )
]


def without_secrets(text: str) -> str:
    for secret in SECRETS:
        text = secret.sub(rf"\1{HIDDEN}", text)
    return text


class JsonLines(logging.Formatter):
    """One object a line. A record's `facts`, given through `extra`, become its further keys."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": without_secrets(record.getMessage()),
            "request_id": request_id.get() or None,
            "process": record.process,
            **getattr(record, "facts", {}),
        }
        if record.exc_info:
            line["exception"] = without_secrets(self.formatException(record.exc_info))
        return json.dumps(line, default=str)


class PlainLines(logging.Formatter):
    """For a person at a terminal."""

    def format(self, record: logging.LogRecord) -> str:
        origin = " ".join(filter(None, [record.levelname, record.name, request_id.get()]))
        return f"{self.formatTime(record)} {origin}: {without_secrets(super().format(record))}"
