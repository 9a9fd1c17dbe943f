from collections.abc import Iterator

from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.indexes import GinIndex
from django.db import models
from django.urls import reverse

from blockchain.format import HASHED_KEYS, Decoder, Document, timestamp

PAGE = 2000


class Entry(models.Model):
    """One link of the chain. Triggers make PostgreSQL refuse to change or remove it."""

    seq = models.BigIntegerField(primary_key=True)
    version = models.SmallIntegerField()
    recorded_at = models.DateTimeField()
    kind = models.CharField(max_length=64)
    subjects = ArrayField(models.TextField())
    payload = models.JSONField(decoder=Decoder)
    prev_hash = models.CharField(max_length=64)
    hash = models.CharField(max_length=64)

    class Meta:
        ordering = ["seq"]
        verbose_name_plural = "entries"
        indexes = [GinIndex(fields=["subjects"], name="entry_subjects")]

    def __str__(self) -> str:
        return f"{self.seq} {self.kind}"

    def get_absolute_url(self) -> str:
        return reverse("ledger-entry", args=[self.seq])

    def document(self) -> Document:
        fields = {key: getattr(self, key) for key in (*HASHED_KEYS, "hash")}
        return {**fields, "recorded_at": timestamp(self.recorded_at)}

    @classmethod
    def documents(cls, after: int = 0) -> Iterator[Document]:
        """Page by page, so that neither we nor the server hold them all."""
        while page := list(cls.objects.filter(seq__gt=after)[:PAGE]):
            yield from (entry.document() for entry in page)
            after = page[-1].seq


class Checkpoint(models.Model):
    """A signed root over the first `size` entries. It is as unchangeable as they are."""

    size = models.BigIntegerField()
    document = models.JSONField()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Checkpoint of {self.size} entries"

    @classmethod
    def documents(cls, up_to: int) -> Iterator[Document]:
        after = 0
        while page := list(cls.objects.filter(pk__gt=after, pk__lte=up_to)[:PAGE]):
            yield from (checkpoint.document for checkpoint in page)
            after = page[-1].pk


class Subtree(models.Model):
    """The root over entries `start + 1` to `stop`. Only a cache: what uses it checks the result."""

    pk = models.CompositePrimaryKey("start", "stop")
    start = models.BigIntegerField()
    stop = models.BigIntegerField()
    root = models.BinaryField()

    def __str__(self) -> str:
        return f"Entries {self.start + 1} to {self.stop}"


class Audit(models.Model):
    """The outcome of a full check."""

    checked_at = models.DateTimeField()
    entries = models.BigIntegerField(null=True)
    fault = models.TextField(blank=True)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.fault or f"{self.entries} entries are whole"
