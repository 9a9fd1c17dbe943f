"""The rows that a stored mapping makes of a payload, with their sites named by reference."""

from typing import TYPE_CHECKING

from django.db.models import QuerySet

from feids.access.roles import IN_SERVICE
from feids.models import Site
from timeseries.errors import InputError, quote

if TYPE_CHECKING:
    from feids.protocols.mappings.translation import Translation


def mapped_rows(rules_text: str, payload: bytes | str, sites: QuerySet[Site]) -> "Translation":
    # Imported late: pydantic is slow to load, and most installations have no mapping.
    from feids.protocols.mappings.rules import read_rules
    from feids.protocols.mappings.translation import translate

    rules = read_rules(rules_text)
    translation = translate(rules, payload)
    if rules.site and rules.site.by == "connection_id":
        named = sites.filter(connection_id__in={row["site"] for row in translation.rows})
        references: dict[str, list[str]] = {}
        current = named.filter(IN_SERVICE)
        # A retired site's late readings are its own, until another site has the connection.
        former = named.exclude(connection_id__in=current.values("connection_id"))
        for key, reference in (current | former).values_list("connection_id", "reference"):
            references.setdefault(key, []).append(reference)
        for row in translation.rows:
            if len(found := references.get(row["site"], [])) != 1:
                raise InputError(f"{len(found)} sites have the connection {quote(row['site'])}.")
            row["site"] = found[0]
    return translation
