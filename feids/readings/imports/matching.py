"""Which site each meter in a file belongs to. Where in doubt, none."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from django.utils.translation import gettext as _

from feids.models import Portfolio

# A shorter id inside a file name could as well be a year, or a serial number.
SHORTEST_ID_IN_A_NAME = 6
_ENDINGS = re.compile(r"(\.(csv|tsv|txt|xml|xlsx|gz|zip))+$", re.IGNORECASE)


@dataclass(frozen=True)
class Match:
    meter: str
    site_id: int | None = None
    reference: str = ""
    # "choice", "id" or "name"; empty for a meter that nothing places.
    by: str = ""


class SiteFinder:
    def __init__(self, portfolio: Portfolio) -> None:
        self._references: dict[int, str] = {}
        self._sites: dict[str, set[int]] = defaultdict(set)
        sites = portfolio.sites.filter(customer__erased_at=None)
        for pk, reference, connection_id in sites.values_list("pk", "reference", "connection_id"):
            self._references[pk] = reference
            for name in filter(None, (reference, connection_id)):
                self._sites[_key(name)].add(pk)

    def match(
        self, meters: Sequence[str], file_name: str, choices: Mapping[str, int | None]
    ) -> list[Match]:
        named = self._in_name(file_name) if len(meters) == 1 else set()
        return [self._place(meter, named, choices) for meter in meters]

    def _place(self, meter: str, named: set[int], choices: Mapping[str, int | None]) -> Match:
        if meter in choices:
            chosen = choices[meter] if choices[meter] in self._references else None
            return Match(meter, chosen, self._references.get(chosen or 0, ""), "choice")
        by, sites = (
            ("id", self._sites[_key(meter)]) if _key(meter) in self._sites else ("name", named)
        )
        if len(sites) != 1:
            return Match(meter)
        return Match(meter, min(sites), self._references[min(sites)], by)

    def _in_name(self, file_name: str) -> set[int]:
        stem = _ENDINGS.sub("", file_name)
        if _key(stem) in self._sites:
            return self._sites[_key(stem)]
        words = list(re.finditer(r"[^\W_]+", stem))
        parts = {_key(stem[a.start() : b.end()]) for a in words for b in words}
        long_enough = {part for part in parts if len(part) >= SHORTEST_ID_IN_A_NAME}
        return {site for part in long_enough for site in self._sites.get(part, ())}


def objection(matches: Sequence[Match], *, skip_unmatched: bool) -> str:
    """Why the file cannot be stored with these matches; empty if it can."""
    unplaced = [match.meter for match in matches if not match.by]
    if unplaced and len(matches) == 1:
        return _("No single site has this file's meter id or name. Say which site it is for.")
    if unplaced and not skip_unmatched:
        return _(
            "%(count)s of %(all)s meters match no single site, such as “%(meter)s”. "
            "Give their sites, or leave them out."
        ) % {"count": len(unplaced), "all": len(matches), "meter": unplaced[0][:64]}
    taken = set()
    for match in matches:
        if match.site_id and match.site_id in taken:
            message = _("Two meters would overwrite each other at site %s. Leave one out.")
            return message % match.reference
        taken.add(match.site_id)
    return "" if any(taken) else _("No meter in the file has a site.")


def _key(name: str) -> str:
    return "".join(name.split()).casefold()
