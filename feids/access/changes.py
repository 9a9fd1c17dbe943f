"""Writing the change log."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from django.core.serializers.json import DjangoJSONEncoder
from django.db import connection
from django.db.models import Field, Model

from feids.models import Change
from feids.models.reach import owner_of

Values = dict[str, Any]


@dataclass(frozen=True)
class Author:
    """Who makes a change, and through what."""

    name: str
    channel: Change.Channel

    @classmethod
    def of(cls, request: Any, channel: Change.Channel = Change.Channel.CONSOLE) -> "Author":
        return cls(request.user.get_username(), channel)


COMMAND_LINE = Author("", Change.Channel.COMMAND)


@cache
def editable_fields(model: Any) -> tuple[Field, ...]:
    return tuple(f for f in model._meta.concrete_fields if f.editable and not f.primary_key)


def values_of(row: Model) -> Values:
    """Other rows appear by id, so that one customer's name never lands in another's history."""
    return {field.name: field.value_from_object(row) for field in editable_fields(type(row))}


def change_to(
    row: Model,
    author: Author,
    action: Change.Action,
    before: Values | None = None,
    after: Values | None = None,
    *,
    filed_under: Model | None = None,
) -> Change:
    """An unsaved entry, filed under the portfolio, customer and site that the row belongs to."""
    owners = {
        f"{scope}_id": getattr(owner_of(filed_under or row, scope), "pk", None)
        for scope in ("portfolio", "customer", "site")
    }
    return Change(
        author=author.name,
        channel=author.channel,
        action=action,
        model=row._meta.label_lower,
        row_id=row.pk,
        label=str(row),
        before=before or {},
        after=after or {},
        **owners,
    )


def difference(row: Model, author: Author, before: Values | None) -> Change | None:
    """The entry for a row that was `before`, or is new; None if nothing differs."""
    after = values_of(row)
    if before is None:
        given = {name: value for name, value in after.items() if value not in (None, "")}
        return change_to(row, author, Change.Action.CREATED, after=given)
    names = [name for name in after if after[name] != before[name]]
    if not names:
        return None
    before, after = ({name: values[name] for name in names} for values in (before, after))
    return change_to(row, author, Change.Action.CHANGED, before, after)


def store_changes(changes: Iterable[Change]) -> None:
    """By COPY, since an import logs several entries for each site."""
    fields = editable_fields(Change)
    columns = ", ".join(connection.ops.quote_name(str(field.column)) for field in fields)
    statement = f"COPY {Change._meta.db_table} ({columns}) FROM STDIN"
    encode = DjangoJSONEncoder().encode
    # All values are gathered first: the connection can run no other query during a COPY.
    rows = [[getattr(change, field.attname) for field in fields] for change in changes]
    with connection.cursor() as cursor, cursor.copy(statement) as copy:
        for row in rows:
            copy.write_row([encode(value) if isinstance(value, dict) else value for value in row])
