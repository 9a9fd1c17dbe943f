from dataclasses import dataclass
from typing import Any

from django.db.models import Field, Model, QuerySet
from django.urls import reverse
from django.utils.text import capfirst

from aggregator.models import CongestionPoint, Dso, DsoContract
from dvn.models import VirtualNode
from feids.access.changes import editable_fields
from feids.models import Asset, Customer, Portfolio, Site, SiteContract
from feids.models.reach import path_to
from feids.models.roles import Role

SITE_PARTIES = (Role.CUSTOMER, Role.GATEWAY)


@dataclass(frozen=True)
class RecordKind:
    model: Any
    route: str
    # The foreign key to the record that this one belongs to. It is set once, and never changes.
    parent: str | None
    search: tuple[str, ...]
    columns: tuple[str, ...]
    # Who may read their own records by REST, besides the portfolio's staff.
    readers: tuple[Role, ...] = ()

    @property
    def list_route(self) -> str:
        return f"{self.route}s"

    @property
    def name(self) -> str:
        return str(self.model._meta.verbose_name)

    @property
    def plural(self) -> str:
        return str(self.model._meta.verbose_name_plural)

    @property
    def title(self) -> str:
        return str(capfirst(self.plural))

    @property
    def fields(self) -> list[Field]:
        """What an admin fills in. The portfolio follows from the parent."""
        given = (self.parent, "portfolio")
        return [field for field in editable_fields(self.model) if field.name not in given]

    @property
    def parent_kind(self) -> "RecordKind":
        return kind_of(self.model._meta.get_field(self.parent).related_model)

    @property
    def children(self) -> list["RecordKind"]:
        return [kind for kind in KINDS if kind.parent and kind.parent_kind is self]

    def rows(self) -> QuerySet[Any]:
        """With the records that each refers to, and its portfolio."""
        related = [field.name for field in editable_fields(self.model) if field.is_relation]
        if self.parent:
            related.append(str(path_to("portfolio", self.model)))
        if self.model is Site:
            related.append("membership__node")
        rows = self.model.objects.order_by(*self.model._meta.ordering, "pk")
        return rows.select_related(*related) if related else rows

    def new(self, parent: Model | None) -> Any:
        row = self.model(**{self.parent: parent} if self.parent else {})
        inherit_portfolio(row)
        return row


KINDS = (
    RecordKind(Portfolio, "portfolio", None, ("name",), ("timezone", "country", "currency")),
    RecordKind(
        Customer,
        "customer",
        "portfolio",
        search=("reference", "name", "email"),
        columns=("reference", "email"),
        readers=(Role.CUSTOMER,),
    ),
    RecordKind(
        Site,
        "site",
        "customer",
        search=("reference", "name", "connection_id", "customer__name"),
        columns=("reference", "connection_id", "kind", "bus", "contracted_kw", "available"),
        readers=SITE_PARTIES,
    ),
    RecordKind(
        Asset,
        "asset",
        "site",
        search=("reference", "site__reference", "site__name"),
        columns=("kind", "rated_kw", "capacity_kwh"),
        readers=SITE_PARTIES,
    ),
    RecordKind(
        SiteContract,
        "site-contract",
        "site",
        search=("site__reference", "site__name"),
        columns=("valid_until", "max_reduction_kw", "max_increase_kw", "price_per_kwh", "windows"),
        readers=SITE_PARTIES,
    ),
    RecordKind(VirtualNode, "dvn", "portfolio", search=("name", "section"), columns=("section",)),
    RecordKind(Dso, "dso", "portfolio", search=("name",), columns=(), readers=(Role.DSO,)),
    RecordKind(
        DsoContract,
        "dso-contract",
        "dso",
        search=("dso__name",),
        columns=("valid_until", "policy", "needs_approval", "max_loading_percent"),
        readers=(Role.DSO,),
    ),
    RecordKind(
        CongestionPoint,
        "congestion-point",
        "dso",
        search=("reference", "dso__name"),
        columns=("network", "element_kind", "element_index"),
        readers=(Role.DSO,),
    ),
)
KIND_OF_MODEL = {kind.model: kind for kind in KINDS}


def kind_of(model: Any) -> RecordKind:
    return KIND_OF_MODEL[model]


def parent_of(row: Model) -> Any:
    name = kind_of(type(row)).parent
    return getattr(row, name, None) if name else None


def url_of(row: Model) -> str:
    return reverse(kind_of(type(row)).route, args=[row.pk])


def inherit_portfolio(row: Model) -> None:
    if isinstance(row, Site) and (customer := parent_of(row)):
        row.portfolio = customer.portfolio
