"""Secrets that must be read back, such as signing keys. A database dump alone reveals none."""

import base64
from typing import Any

from cryptography.fernet import Fernet, InvalidToken
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.db import models
from django.utils.crypto import salted_hmac


def _cipher() -> Fernet:
    key = salted_hmac("feids.sealed", "", settings.SECRET_KEY, algorithm="sha256").digest()
    return Fernet(base64.urlsafe_b64encode(key))


class SealedField(models.TextField):
    """Text that is stored encrypted under the installation's secret key. It cannot be searched."""

    def get_prep_value(self, value: Any) -> Any:
        return _cipher().encrypt(str(value).encode()).decode() if value else value

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Any:
        try:
            return _cipher().decrypt(value).decode() if value else value
        except InvalidToken:
            raise ImproperlyConfigured(
                "The database holds secrets that were sealed under another secret key. "
                "Give every process the same GRIDTENDER_SECRET_KEY, or restore secret.key."
            ) from None
