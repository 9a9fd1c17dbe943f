"""Django's email settings, from one URL."""

from typing import Any
from urllib.parse import unquote, urlsplit

from timeseries.errors import InputError

# Each scheme's usual port. `smtp` demands STARTTLS; only `smtp+plain` sends in the clear.
PORTS = {"smtp": 587, "smtps": 465, "smtp+plain": 25}


def mail_settings(url: str) -> dict[str, Any]:
    if not url:
        return {"EMAIL_BACKEND": "django.core.mail.backends.dummy.EmailBackend"}
    try:
        parts = urlsplit(url)
        port, host = parts.port or PORTS[parts.scheme], parts.hostname
    except (KeyError, ValueError):
        host = None
    if not host or parts.scheme not in PORTS:
        raise InputError("GRIDTENDER_SMTP_URL must look like smtp://user:password@host:587.")
    return {
        "EMAIL_HOST": host,
        "EMAIL_PORT": port,
        "EMAIL_HOST_USER": unquote(parts.username or ""),
        "EMAIL_HOST_PASSWORD": unquote(parts.password or ""),
        "EMAIL_USE_TLS": parts.scheme == "smtp",
        "EMAIL_USE_SSL": parts.scheme == "smtps",
    }
