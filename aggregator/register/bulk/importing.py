"""Storing a portfolio file: all of it, or nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from django.core.exceptions import ValidationError
from django.db import IntegrityError, transaction
from django.db.models import Exists, OuterRef

from aggregator.register.bulk.columns import NODE, aliases, column_name, titles
from aggregator.register.bulk.drafts import MODELS, Draft, Drafts
from aggregator.register.kinds import kind_of
from aggregator.register.operations import lock_register, node_change, save_record
from aggregator.register.validation import check_constraints
from dvn.models import Membership, VirtualNode
from feids.access.changes import Author, difference, store_changes
from feids.models import Asset, Change, Customer, Portfolio, Site, SiteContract
from feids.models.connections import shared_connections, taken_by
from timeseries.errors import InputError, quote
from timeseries.tables import CellError, Source, read_table

MAX_ROWS = 100_000
MAX_ERRORS = 200
BATCH_ROWS = 2000
PREVIEWED = 20


@dataclass
class Outcome:
    rows: int
    errors: list[CellError]
    warnings: list[str]
    # For each kind of record: how many are new, changed and unchanged.
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    first_changes: list[Change] = field(default_factory=list)


@transaction.atomic
def import_portfolio(
    portfolio: Portfolio, source: Source, author: Author, *, preview: bool = False, **options: Any
) -> Outcome:
    """A preview does the same work and undoes it, so it finds every fault that the import would.

    `options` are `read_table`'s: `decimal`, `date_order`, `encoding` and `sheet`.
    """
    if portfolio.retired_at:
        raise InputError(f"{portfolio} is retired. Restore it first.")
    first, *others = known = titles()
    table = read_table(
        source, required=[first], optional=others, aliases=aliases(), max_rows=MAX_ROWS, **options
    )
    if not len(table):
        raise InputError("The file has no rows below its titles.")
    lock_register(portfolio)
    drafts = Drafts(portfolio, table)
    errors = drafts.errors or _store_all(drafts) or list(_second_records(drafts))
    moves = [] if errors else _join_nodes(drafts, author, errors)
    unknown = [
        f"The column {quote(t)} is unknown, and left out." for t in table.columns if t not in known
    ]
    errors.sort(key=lambda error: error.line)
    outcome = Outcome(len(table), errors[:MAX_ERRORS], [*table.warnings, *unknown])
    if not errors:
        outcome.counts = {kind_of(model).plural: _count(drafts, model) for model in MODELS}
        outcome.counts["DVN memberships"] = {
            "new": (joined := sum(move.before == {"DVN": None} for move in moves)),
            "changed": len(moves) - joined,
            "unchanged": len(drafts.nodes) - len(moves),
        }
        outcome.warnings += _gaps(drafts)
        changes = [*islice(_changes(drafts, author), PREVIEWED if preview else None), *moves]
        outcome.first_changes = changes[:PREVIEWED]
        if not preview:
            store_changes(changes)
    transaction.set_rollback(preview or bool(errors))
    return outcome


def _store_all(drafts: Drafts) -> list[CellError]:
    for model in (Customer, Site, Asset, SiteContract):
        # Changes first: ending an old contract makes room for a new one.
        for is_new in (False, True):
            batch = [draft for draft in drafts.changing[model] if draft.is_new == is_new]
            if errors := list(islice(_store(model, batch), MAX_ERRORS)):
                return errors
    return []


def _store(model: Any, drafts: list[Draft]) -> Iterator[CellError]:
    """Halves a batch that the database refuses, down to the rows that are to blame."""
    if not drafts:
        return
    replacing = {
        "update_conflicts": True,
        "unique_fields": ["pk"],
        "update_fields": [field.name for field in kind_of(model).fields],
    }
    try:
        with transaction.atomic():
            rows = [draft.row for draft in drafts]
            model.objects.bulk_create(rows, BATCH_ROWS, **{} if drafts[0].is_new else replacing)
    except IntegrityError:
        for draft in drafts:
            if draft.is_new:
                draft.row.pk, draft.row._state.adding = None, True
        if len(drafts) == 1:
            yield from _explain(drafts[0])
        else:
            yield from _store(model, drafts[: len(drafts) // 2])
            yield from _store(model, drafts[len(drafts) // 2 :])


def _explain(draft: Draft) -> Iterator[CellError]:
    try:
        check_constraints(draft.row)
    except ValidationError as error:
        yield from draft.faults(error)
    else:
        column = column_name(type(draft.row), "")
        yield CellError(draft.line, column, "this contradicts what is stored.")


def _second_records(drafts: Drafts) -> Iterator[CellError]:
    """Judged once all is stored, so that two sites may swap their ids."""
    claims = {
        draft.row.pk: draft
        for draft in drafts.changing[Site]
        if draft.row.connection_id != (draft.before or {}).get("connection_id")
    }
    for sites in shared_connections(drafts.portfolio.pk) if claims else ():
        holder, *others = sorted(sites, key=lambda site: site.pk in claims)
        for site in others:
            if site.pk in claims:
                yield CellError(claims[site.pk].line, "connection_id", taken_by(holder))


def _join_nodes(drafts: Drafts, author: Author, errors: list[CellError]) -> list[Change]:
    portfolio = drafts.portfolio
    nodes = {node.name: node for node in portfolio.nodes.all()}
    memberships = Membership.objects.filter(site__portfolio=portfolio).select_related("node")
    current = {membership.site_id: membership.node for membership in memberships}
    moved, changes = [], []
    for reference, (line, name) in drafts.nodes.items():
        site = drafts.of[Site][reference].row
        try:
            if name not in nodes:
                save_record(node := VirtualNode(portfolio=portfolio, name=name), author)
                nodes[name] = node
            if nodes[name].retired_at:
                raise ValidationError(f"{name} is retired. Restore it first.")
        except ValidationError as error:
            errors.append(CellError(line, NODE, " ".join(error.messages)))
            continue
        if current.get(site.pk) != nodes[name]:
            moved.append(Membership(site=site, node=nodes[name]))
            changes.append(node_change(site, current.get(site.pk), nodes[name], author))
    Membership.objects.bulk_create(
        moved, BATCH_ROWS, update_conflicts=True, unique_fields=["site"], update_fields=["node"]
    )
    return changes


def _changes(drafts: Drafts, author: Author) -> Iterator[Change]:
    changing = (draft for model in MODELS for draft in drafts.changing[model])
    for draft in sorted(changing, key=lambda draft: draft.line):
        if change := difference(draft.row, author, draft.before):
            yield change


def _count(drafts: Drafts, model: Any) -> dict[str, int]:
    changing = drafts.changing[model]
    new = sum(draft.is_new for draft in changing)
    unchanged = len(drafts.of[model]) - len(changing)
    return {"new": new, "changed": len(changing) - new, "unchanged": unchanged}


def _gaps(drafts: Drafts) -> list[str]:
    """What still keeps sites from being dispatched."""
    sites = drafts.portfolio.sites.filter(retired_at=None, customer__retired_at=None)
    contracts = SiteContract.objects.in_force_on(drafts.today).filter(site=OuterRef("pk"))
    gaps = {
        "no contract in force today (max_reduction_kw)": sites.exclude(Exists(contracts)),
        "neither a bus nor a connection_id": sites.filter(bus=None, connection_id=""),
    }
    return [
        f"Sites that cannot be dispatched, having {lack}: {count:,}."
        for lack, lacking in gaps.items()
        if (count := lacking.count())
    ]
