"""Storing a rehearsal's result with no site's name in it, and reading it back with today's."""

import re
from dataclasses import replace
from typing import Any

from django.utils.translation import gettext as _

from grid.documents import decode, encode
from gridtender.simulation.rehearsal.results import Rehearsal, Season, SiteResult
from gridtender.simulation.runs.models import RehearsalRun, RehearsedSite

SUBJECT = re.compile(r"site:[0-9a-f-]{36}")


def keep_result(run: RehearsalRun, rehearsal: Rehearsal) -> None:
    """The rehearsal names each site by its `subject`."""
    season, placebo = rehearsal.season, rehearsal.placebo
    unerased = run.portfolio.sites.filter(customer__erased_at=None).only("portfolio", "pseudonym")
    site_ids = {site.subject: site.pk for site in unerased}
    idle = {site.name: _nameless(site) for site in placebo.sites} if placebo else {}
    RehearsedSite.objects.bulk_create(
        RehearsedSite(
            run=run,
            site_id=site_ids[site.name],
            result=_nameless(site),
            placebo_result=idle.get(site.name),
        )
        for site in season.sites
        if site.name in site_ids
    )
    run.result = replace(
        rehearsal,
        season=_siteless(season),
        other_seeds=tuple(map(_siteless, rehearsal.other_seeds)),
        placebo=placebo and _siteless(placebo),
    ).to_json()
    run.summary = {
        "sites": len(season.sites),
        "firm_kw": rehearsal.firm_kw,
        "margin": season.margin,
    }
    run.save(update_fields=["result", "summary"])


def result_of(run: RehearsalRun) -> Rehearsal:
    """Of a completed run."""
    rehearsal, names = Rehearsal.from_json(run.result or {}), {}
    sites, idle = [], []
    columns = ("site__pseudonym", "site__reference", "site__name", "result", "placebo_result")
    for pseudonym, reference, name, result, placebo in run.sites.order_by("pk").values_list(
        *columns
    ):
        names[f"site:{pseudonym}"] = label = label_of(reference, name)
        sites.append(result | {"name": label})
        idle += [placebo | {"name": label}] if placebo else []
    warnings = [_named(text, names) for text in rehearsal.warnings]
    if erased := (run.summary or {})["sites"] - len(sites):
        message = _(
            "Sites that have since been erased count in the totals, but are not listed: %s."
        )
        warnings.append(message % erased)
    return replace(
        rehearsal,
        season=_with_sites(rehearsal.season, sites),
        placebo=rehearsal.placebo and _with_sites(rehearsal.placebo, idle),
        warnings=tuple(warnings),
    )


def label_of(reference: str, name: str) -> str:
    """With the reference, which is unique, and is what a form takes."""
    return f"{name} ({reference})" if name and name != reference else reference


def _named(text: str, names: dict[str, str]) -> str:
    return SUBJECT.sub(lambda found: names.get(found[0]) or _("an erased site"), text)


def _nameless(site: SiteResult) -> dict[str, Any]:
    return {key: value for key, value in encode(site).items() if key != "name"}


def _siteless(season: Season) -> Season:
    return replace(season, sites=())


def _with_sites(season: Season, sites: list[dict[str, Any]]) -> Season:
    return replace(season, sites=decode(tuple[SiteResult, ...], sites))
