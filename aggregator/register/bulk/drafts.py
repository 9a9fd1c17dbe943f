"""From the file's rows to records, each either new or a stored one with the file's values."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from django.core.exceptions import ValidationError

from aggregator.register.bulk.columns import KEYS, NODE, SETTLED_ON, Column, column_name, columns
from aggregator.register.kinds import kind_of
from feids.access.changes import Values, editable_fields, values_of
from feids.models import Asset, Customer, Portfolio, Site, SiteContract
from timeseries import clock
from timeseries.errors import quote
from timeseries.tables import CellError, Table

MODELS: tuple[Any, ...] = (Customer, Site, SiteContract, Asset)
Cells = dict[Column, Any]


@dataclass
class Draft:
    row: Any
    line: int
    before: Values | None
    given: dict[Column, Any] = field(default_factory=dict)

    @property
    def is_new(self) -> bool:
        return self.before is None

    def faults(self, error: ValidationError) -> Iterator[CellError]:
        for name, errors in error.update_error_dict({}).items():
            for fault in errors:
                is_blank = fault.code in ("blank", "null")
                problem = "the value is missing." if is_blank else " ".join(fault.messages)
                yield CellError(self.line, column_name(type(self.row), name), problem)


class Drafts:
    def __init__(self, portfolio: Portfolio, table: Table) -> None:
        self.portfolio = portfolio
        self.today = clock.now().astimezone(portfolio.zone).date()
        self.errors: list[CellError] = []
        self.of: dict[Any, dict[Any, Draft]] = {model: {} for model in MODELS}
        self.nodes: dict[str, tuple[int, str]] = {}  # a line and a DVN's name, by site
        self._networks = {network.pk: network for network in portfolio.networks.all()}
        self._load_stored()
        self._read(table)
        self._validate()

    def _load_stored(self) -> None:
        customers = {customer.pk: customer for customer in self.portfolio.customers.all()}
        sites = {site.pk: site for site in self.portfolio.sites.all()}
        self._stored: dict[Any, dict[Any, Any]] = {model: {} for model in MODELS}
        self._contracts_today = {}
        for customer in customers.values():
            self._stored[Customer][customer.reference] = customer
        for site in sites.values():
            site.customer, site.network = customers[site.customer_id], self._network_of(site)
            self._stored[Site][site.reference] = site
        assets = {asset.pk: asset for asset in Asset.objects.filter(site__portfolio=self.portfolio)}
        for asset in assets.values():
            asset.site = sites[asset.site_id]
            self._stored[Asset][asset.site.reference, asset.reference] = asset
        for contract in SiteContract.objects.filter(
            site__portfolio=self.portfolio, retired_at=None
        ):
            contract.site = sites[contract.site_id]
            contract.settled_on = assets.get(contract.settled_on_id or 0)
            self._stored[SiteContract][contract.site.reference, contract.valid_from] = contract
            if contract.is_in_force_on(self.today):
                self._contracts_today[contract.site.reference] = contract.valid_from

    def _network_of(self, site: Site) -> Any:
        return self._networks.get(site.network_id or 0) or site.network

    def _read(self, table: Table) -> None:
        present = [column for column in columns() if column.name in table]
        values = [column.read(table, self.portfolio, self.errors) for column in present]
        nodes = table.identifiers(NODE, errors=self.errors)
        unreadable = {error.line for error in self.errors}
        for line, node, *row in zip(table.lines, nodes, *values, strict=True):
            if line not in unreadable:
                cells: dict[Any, Cells] = defaultdict(dict)
                for column, value in zip(present, row, strict=True):
                    cells[column.model][column] = value
                self._read_row(line, cells, node)

    def _read_row(self, line: int, cells: dict[Any, Cells], node: str | None) -> None:
        keys = {model: _value(cells[model], KEYS[model]) for model in MODELS}
        filled = {model for model in MODELS if any(v is not None for v in cells[model].values())}
        reference = keys[Site]
        if reference is None:
            if keys[Customer] and filled == {Customer}:
                self._draft(Customer, keys[Customer], self.portfolio, line, cells)
            else:
                self.errors.append(CellError(line, "site", "the value is missing."))
            return
        known = self.of[Site][reference].row if reference in self.of[Site] else None
        known = known or self._stored[Site].get(reference)
        if not (known or any(map(str.isalnum, reference))):
            self.errors.append(CellError(line, "site", "an id needs a letter or a digit."))
            return
        owner = known.customer.reference if known else reference
        if known and keys[Customer] not in (None, owner):
            problem = f"this site belongs to the customer {owner}, which cannot change."
            self.errors.append(CellError(line, "customer", problem))
            return
        customer = self._draft(Customer, keys[Customer] or owner, self.portfolio, line, cells)
        site = self._draft(Site, reference, customer, line, cells)
        if SiteContract in filled:
            first_day = keys[SiteContract] or self._contracts_today.get(reference, self.today)
            self._draft(SiteContract, (reference, first_day), site, line, cells)
        if Asset in filled:
            name = keys[Asset] or _value(cells[Asset], "kind") or ""
            self._draft(Asset, (reference, name), site, line, cells)
        if node and self.nodes.setdefault(reference, (line, node))[1] != node:
            self._contradiction(line, NODE, self.nodes[reference][0])

    def _draft(self, model: Any, key: Any, parent: Any, line: int, cells: dict[Any, Cells]) -> Any:
        """On a record's first row a blank cell means the default; on its later rows, the same."""
        draft = self.of[model].get(key)
        if draft is None:
            stored = self._stored[model].get(key)
            row = stored or kind_of(model).new(parent)
            draft = self.of[model][key] = Draft(row, line, stored and values_of(stored))
            setattr(row, KEYS[model], key[1] if isinstance(key, tuple) else key)
        for column, value in cells[model].items():
            name = column.field.name
            if name == KEYS[model]:
                continue
            if value is None:
                if line == draft.line and not draft.is_new and _has_blank_value(column):
                    setattr(draft.row, name, column.field.get_default())
            elif draft.given.setdefault(column, value) != value:
                self._contradiction(line, column.name, draft.line)
            elif column.name != SETTLED_ON:
                setattr(draft.row, name, value)
        return draft.row

    def _contradiction(self, line: int, column: str, first_line: int) -> None:
        problem = f"line {first_line} is about the same record, and gives another value."
        self.errors.append(CellError(line, column, problem))

    def _validate(self) -> None:
        """Keeps the drafts that change something. The database judges the constraints later."""
        self._fill_in()
        self._find_settled_assets()
        self.changing: dict[Any, list[Draft]] = {model: [] for model in MODELS}
        for model in MODELS:
            links = [field.name for field in editable_fields(model) if field.is_relation]
            for draft in self.of[model].values():
                is_changing = draft.is_new or values_of(draft.row) != draft.before
                is_changing |= model is SiteContract and _names_new_asset(draft.row)
                try:
                    if draft.row.retired_at:
                        raise ValidationError(f"{draft.row} is retired. Restore it first.")
                    if is_changing:
                        draft.row.clean_fields(exclude=links)
                        draft.row.clean()
                        self.changing[model].append(draft)
                except ValidationError as error:
                    self.errors.extend(draft.faults(error))

    def _find_settled_assets(self) -> None:
        column = next(each for each in columns() if each.name == SETTLED_ON)
        for (site, _), draft in self.of[SiteContract].items():
            name, old = draft.given.get(column), (draft.before or {}).get(SETTLED_ON)
            if name is None:
                continue
            named = self.of[Asset].get((site, name))
            asset = named.row if named else self._stored[Asset].get((site, name))
            if asset and (not asset.retired_at or asset.pk == old):
                draft.row.settled_on = asset
            else:
                problem = f"the site {site} has no asset {quote(name)} in use."
                self.errors.append(CellError(draft.line, SETTLED_ON, problem))

    def _fill_in(self) -> None:
        """What a plain spreadsheet leaves unsaid."""
        for site in (draft.row for draft in self.of[Site].values()):
            if site.bus is not None and site.network is None and len(self._networks) == 1:
                (site.network,) = self._networks.values()
            site.customer.name = site.customer.name or site.name
        for customer in (draft.row for draft in self.of[Customer].values()):
            customer.name = customer.name or customer.reference


def _value(cells: Cells, field_name: str) -> Any:
    return next((value for column, value in cells.items() if column.field.name == field_name), None)


def _names_new_asset(contract: SiteContract) -> bool:
    return contract.settled_on is not None and contract.settled_on_id is None


def _has_blank_value(column: Column) -> bool:
    return column.field.blank or column.field.has_default()
