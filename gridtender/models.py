from django.db import models

from timeseries.errors import InputError


class DatabaseOwner(models.Model):
    """The one row that says whether this database holds the demo or a real installation."""

    kind = models.CharField(max_length=20)

    def __str__(self) -> str:
        return self.kind


def claim_database(kind: str) -> None:
    owner, _ = DatabaseOwner.objects.get_or_create(pk=1, defaults={"kind": kind})
    if owner.kind != kind:
        raise InputError(
            f"The database that DATABASE_URL names holds the {owner.kind}, and the {kind} must "
            "not mix with it. Unset DATABASE_URL, or name another database."
        )
