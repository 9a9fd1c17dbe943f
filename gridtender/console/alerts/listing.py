from typing import Any

import django_filters
import django_tables2 as tables
from django.db.models import Case, QuerySet, When
from django.urls import path, reverse
from django.utils.http import url_has_allowed_host_and_scheme
from django.utils.translation import gettext_lazy as _
from django.views.generic import TemplateView

from aggregator.alerts.kinds import AlertKind
from aggregator.alerts.models import Alert
from aggregator.alerts.watching import acknowledge
from gridtender.console.columns import MomentColumn
from gridtender.console.pages import Action, RolePage, TablePage

STATES: dict[str, tuple[Any, dict[str, Any]]] = {
    "new": (_("New"), {"resolved_at": None, "acknowledged_at": None}),
    "open": (_("New or acknowledged"), {"resolved_at": None}),
    "resolved": (_("Resolved"), {"resolved_at__isnull": False}),
}


class AlertTable(tables.Table):
    state = tables.TemplateColumn(template_name="console/alerts/state.html", orderable=False)
    alert = tables.TemplateColumn(template_name="console/alerts/words.html", order_by="kind")
    portfolio = tables.Column(order_by="portfolio__name", attrs={"td": {"class": "nowrap"}})
    raised_at = MomentColumn(_("Raised"), zone="portfolio__zone")
    acknowledged_at = tables.TemplateColumn(
        verbose_name=_("Acknowledged"), template_name="console/alerts/acknowledgement.html"
    )
    acknowledged_by = tables.Column(visible=False)
    resolved_at = MomentColumn(_("Resolved"), zone="portfolio__zone", default="")

    class Meta:
        row_attrs = {"id": lambda record: f"alert-{record.pk}"}

    def value_alert(self, record: Alert) -> str:
        return f"{record}. {record.detail}"

    def value_state(self, record: Alert) -> str:
        return "resolved" if record.resolved_at else "open"

    def value_acknowledged_at(self, record: Alert) -> Any:
        return record.acknowledged_at


class AlertFilter(django_filters.FilterSet):
    state = django_filters.ChoiceFilter(
        label=_("State"),
        empty_label=_("Any"),
        choices=[(name, label) for name, (label, _conditions) in STATES.items()],
        method=lambda rows, _name, state: rows.filter(**STATES[state][1]),
    )
    kind = django_filters.ChoiceFilter(
        label=_("Kind"), choices=AlertKind.choices, empty_label=_("Any")
    )


class AlertList(TablePage):
    model = Alert
    table_class = AlertTable
    filterset_class = AlertFilter
    template_name = "console/alerts/list.html"
    title = _("Alerts")
    empty_text = _("No alerts. They come by themselves, and are resolved when their cause ends.")

    def get_queryset(self) -> QuerySet[Any]:
        open_first = Case(When(resolved_at=None, then=0), default=1)
        return super().get_queryset().select_related("portfolio").order_by(open_first, "-id")


class Acknowledge(Action):
    model = Alert

    def act(self, alert: Alert) -> str:
        acknowledge(alert, self.request.user.get_username())
        return _("Acknowledged: %(alert)s") % {"alert": alert}

    def page_of(self, alert: Alert) -> str:
        back = self.request.POST.get("next", "")
        is_ours = back.startswith("/") and url_has_allowed_host_and_scheme(back, None)
        return back if is_ours else reverse("alerts")


class Attention(RolePage, TemplateView):
    """The badges in the top bar, which every page fetches anew from time to time."""

    template_name = "console/components/attention.html"


urlpatterns = [
    path("alerts/", AlertList.as_view(), name="alerts"),
    path("alerts/attention/", Attention.as_view(), name="attention"),
    path("alerts/<int:pk>/acknowledge/", Acknowledge.as_view(), name="alert-acknowledge"),
]
