from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.indexes import GinIndex
from django.db import models

from blockchain.format import HASHED_KEYS, timestamp


class Entry(models.Model):
    """One link of the chain. Triggers make PostgreSQL refuse to change or remove it."""

    seq = models.BigIntegerField(primary_key=True)
    version = models.SmallIntegerField()
    recorded_at = models.DateTimeField()
    kind = models.CharField(max_length=64)
    subjects = ArrayField(models.TextField())
    payload = models.JSONField()
    prev_hash = models.CharField(max_length=64)
    hash = models.CharField(max_length=64)

    class Meta:
        ordering = ["seq"]
        verbose_name_plural = "entries"
        indexes = [GinIndex(fields=["subjects"], name="entry_subjects")]

    def __str__(self) -> str:
        return f"{self.seq} {self.kind}"

    def document(self) -> dict[str, Any]:
        fields = {key: getattr(self, key) for key in (*HASHED_KEYS, "hash")}
        return {**fields, "recorded_at": timestamp(self.recorded_at)}
