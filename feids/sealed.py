"""Secrets that must be read back, such as signing keys. A database dump alone reveals none."""

import base64
from typing import Any

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from django.apps import apps
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.db import ProgrammingError, models, transaction
from django.db.models.functions import Cast
from django.utils.crypto import salted_hmac

from timeseries.errors import InputError

FERNET_PREFIX = "gAAAA"
OTHER_KEY = (
    "The database holds secrets that were sealed under another secret key. Give every machine "
    "the same GRIDTENDER_SECRET_KEY; to change it, give the former as GRIDTENDER_OLD_SECRET_KEY."
)


class SealedField(models.TextField):
    """Text that is stored encrypted under the installation's secret key. It cannot be searched."""

    def get_prep_value(self, value: Any) -> Any:
        if not value:
            return value
        return _cipher(settings.SECRET_KEY).encrypt(str(value).encode()).decode()

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Any:
        try:
            return _cipher(settings.SECRET_KEY).decrypt(value).decode() if value else value
        except InvalidToken:
            raise ImproperlyConfigured(OTHER_KEY) from None


@transaction.atomic
def reseal(old_secret_key: str) -> None:
    """Move every secret from the old key to the present one. With none, only check the present.

    The database may await its upgrade, and so lack a column, or hold it in the clear.
    """
    either = MultiFernet([_cipher(settings.SECRET_KEY), _cipher(old_secret_key)])
    for model in apps.get_models():
        for name in (f.name for f in model._meta.fields if isinstance(f, SealedField)):
            for key, stored in _sealed_in(model, name, most=None if old_secret_key else 1):
                try:
                    secret = either.decrypt(stored).decode()
                except InvalidToken:
                    raise InputError(OTHER_KEY) from None
                if old_secret_key:
                    model._base_manager.filter(pk=key).update(**{name: secret})


def _sealed_in(model: type[models.Model], name: str, most: int | None) -> list[tuple[Any, str]]:
    rows = model._base_manager.annotate(stored=Cast(name, models.TextField())).order_by()
    sealed = rows.filter(stored__startswith=FERNET_PREFIX).values_list("pk", "stored")
    try:
        with transaction.atomic():
            return list(sealed[:most])
    except ProgrammingError:
        return []


def _cipher(secret_key: str) -> Fernet:
    # Stored secrets rest on this salt, so it never follows the module.
    key = salted_hmac("feids.sealed", "", secret_key, algorithm="sha256").digest()
    return Fernet(base64.urlsafe_b64encode(key))
