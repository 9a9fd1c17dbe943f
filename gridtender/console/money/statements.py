"""Monthly statements, and the page on which a line shows its workings."""

from datetime import datetime
from decimal import Decimal
from typing import Any

import django_filters
import django_tables2 as tables
from django.db.models import Q, QuerySet
from django.http import Http404
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.bookings.baselines import baseline_label
from aggregator.models import Dispute, Dso, SettlementLine
from aggregator.settlement.payments import FIGURES, Charge, rules_of, total
from aggregator.settlement.periods import month_after, month_before
from aggregator.settlement.statements import (
    PARTIES,
    READERS,
    Statement,
    monthly_totals,
    statement_url,
)
from feids.access.rules import may
from feids.models import Customer
from feids.models.roles import OPERATORS, STAFF
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.columns import FigureColumn
from gridtender.console.pages import RolePage, TablePage
from timeseries.errors import InputError
from timeseries.intervals import Interval

VERDICTS = {
    "used": _("Used"),
    "low": _("Among the lowest"),
    "high": _("Among the highest"),
    "event": _("Event day"),
    "holiday": _("Holiday"),
    "incomplete": _("Readings missing"),
}


def _statement_of(record: dict[str, Any]) -> str:
    return statement_url(record["customer"], record["dso"], record["period"])


class StatementTable(tables.Table):
    month = tables.Column(
        _("Month"), accessor="period", linkify=_statement_of, attrs={"td": {"class": "nowrap"}}
    )
    party = tables.Column(_("For"))
    dso = tables.Column(_("Kind"), empty_values=())
    kwh = FigureColumn(_("Delivered"), "kWh", 2)
    total = FigureColumn(_("Amount"), "", 2)
    currency = tables.Column(_("Currency"))

    def render_dso(self, value: int | None) -> str:
        return str(_("Bill to a DSO") if value else _("Payment to a customer"))


class StatementFilter(django_filters.FilterSet):
    party = django_filters.CharFilter(label=_("For"), max_length=200, method="of_party")
    month = django_filters.CharFilter(
        "period", "startswith", label=_("Month, like 2030-06"), max_length=7
    )

    def of_party(self, rows: QuerySet[Any], _name: str, text: str) -> QuerySet[Any]:
        return rows.filter(Q(party__icontains=text) | Q(customer__reference=text))


class StatementList(TablePage):
    roles = READERS
    model = SettlementLine
    table_class = StatementTable
    filterset_class = StatementFilter
    title = _("Statements")
    empty_text = _("No statements yet. They follow from settled events.")

    def get_queryset(self) -> QuerySet[Any]:
        return monthly_totals(super().get_queryset())


class StatementPage(RolePage, DetailView):
    roles = READERS
    template_name = "console/money/statements/statement.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        try:
            statement = Statement.of(self.object, self.request.GET.get("month"))
        except InputError as error:
            raise Http404(str(error)) from None
        return super().get_context_data(
            statement=statement,
            documents=self.object.documents.filter(month=statement.month).select_related(
                "cancelled_by"
            ),
            zone=self.object.portfolio.zone,
            earlier=f"{month_before(statement.month):%Y-%m}",
            later=f"{month_after(statement.month):%Y-%m}",
            **context,
        )

    def render_to_response(self, context: dict[str, Any], **options: Any) -> Any:
        if self.request.GET.get("export") == "csv":
            return context["statement"].download(self.request)
        return super().render_to_response(context, **options)


class CustomerStatement(StatementPage):
    model = Customer


class DsoStatement(StatementPage):
    model = Dso


class LinePage(RolePage, DetailView):
    roles = READERS
    queryset = SettlementLine.objects.select_related(
        "settlement__event__portfolio", "booking__site", "workings"
    )
    context_object_name = "line"
    template_name = "console/money/statements/line.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        line, user = self.object, self.request.user
        event = line.settlement.event
        zone, month = event.portfolio.zone, line.month
        if line.customer_id or line.dso_id:
            context["statement_url"] = statement_url(
                line.customer_id, line.dso_id, f"{month:%Y-%m}"
            )
        if workings := getattr(line, "workings", None):
            context |= _shown(workings.document, zone)
        related = self.permitted(line.settlement.lines.filter(booking=line.booking))
        disputes = [*Dispute.objects.filter(line__in=related).select_related("adjustment")]
        is_open = any(d.line_id == line.pk and d.status == Dispute.Status.OPEN for d in disputes)
        return super().get_context_data(
            event=event,
            zone=zone,
            currency=line.settlement.currency,
            related=related,
            disputes=disputes,
            is_staff=may(user, line, STAFF),
            may_dispute=not is_open and may(user, line, PARTIES),
            may_decide=may(user, line, OPERATORS),
            **context,
        )


def _shown(document: dict[str, Any], zone: Any) -> dict[str, Any]:
    rows = [_with_numbers(row) for row in document["intervals"]]
    basis = document.get("baseline") or {}
    days = [
        {**day, "label": VERDICTS[day["verdict"]], "mean_kw": _mean(day["power_kw"])}
        for day in basis.get("days", [])
    ]
    return {
        "rows": rows,
        "sum": total(row["charge"] for row in rows),
        "terms": document["terms"],
        "tolerance": float(document["terms"].get("tolerance_share", 0)),
        "basis": basis,
        "method": baseline_label(basis),
        "trial_days": len(basis.get("trials_kw", ())),
        "rule": rules_of(document["terms"]).rule,
        "pool": document.get("pool"),
        "month": _month(document["month"]) if "month" in document else None,
        "days": days,
        "chart": _chart(rows, zone) if rows else None,
    }


def _month(month: dict[str, Any]) -> dict[str, Any]:
    due, others = (
        Charge(*(Decimal(month[key][name]) for name in FIGURES))
        for key in ("due", "posted_for_other_events")
    )
    rows = {
        _("The month's events together"): due,
        _("Less what its other events were given"): others,
        _("This event"): due - others,
    }
    return {**month, "rows": rows.items()}


def _with_numbers(row: dict[str, Any]) -> dict[str, Any]:
    return {
        **row,
        "slot": Interval(datetime.fromisoformat(row["start"]), datetime.fromisoformat(row["end"])),
        "charge": Charge(*(Decimal(row[name]) for name in FIGURES)),
        "price": Decimal(row["price_per_kwh"]),
    }


def _chart(rows: list[dict[str, Any]], zone: Any) -> Chart:
    def column(name: str) -> list[float]:
        return [float("nan") if row[name] is None else row[name] for row in rows]

    if "metered_kw" in rows[0]:
        target_kw = map(sum, zip(column("baseline_kw"), column("ordered_kw"), strict=True))
        series = [
            steps(_("Metered"), column("metered_kw"), tone="accent", style="area"),
            steps(_("Baseline"), column("baseline_kw"), tone="muted", style="dot"),
            steps(_("Asked for"), target_kw, tone="info", style="dash"),
        ]
    else:
        series = [
            steps(_("Proven change"), column("change_kw"), tone="accent", style="area"),
            steps(_("Ordered"), column("ordered_kw"), tone="info", style="dash"),
        ]
    return time_chart([row["slot"] for row in rows], zone, "kW", *series)


def _mean(values: list[Any]) -> float | None:
    return None if None in values else sum(values) / len(values)


urlpatterns = [
    path("statements/", StatementList.as_view(), name="statements"),
    path("statements/customers/<int:pk>/", CustomerStatement.as_view(), name="customer-statement"),
    path("statements/dsos/<int:pk>/", DsoStatement.as_view(), name="dso-statement"),
    path("statements/lines/<int:pk>/", LinePage.as_view(), name="statement-line"),
]
