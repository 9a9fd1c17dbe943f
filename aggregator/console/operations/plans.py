"""A plan's explanation: its figures, its limits, its alternatives, and a reason for every site."""

from collections import Counter
from typing import Any

import django_tables2 as tables
import numpy as np
from django.urls import path, reverse
from django.utils.http import urlencode
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.console.columns import FigureColumn
from aggregator.console.pages import RolePage
from aggregator.models import StoredPlan
from aggregator.planning import Plan, Reason
from aggregator.tasks import rank_alternatives
from feids.access.roles import OPERATORS
from feids.access.rules import may
from feids.background import nudge
from timeseries import clock


class OfferTable(tables.Table):
    site = tables.Column()
    volume = FigureColumn(_("Asked"), "kWh", 2)
    reason = tables.Column(_("Why"))
    offered = FigureColumn(_("Offered"), "kW")
    price = FigureColumn(_("Price per kWh"), "", 4)
    reliability = FigureColumn(_("Reliability"), "", 2)
    turn = FigureColumn(_("Absolute fairness"), "", 2)
    capacity = FigureColumn(_("Capacity fairness"), "", 2)


class PlanPage(RolePage, DetailView):
    queryset = StoredPlan.objects.select_related(
        "event__portfolio", "network_version__network"
    ).defer("network_version__document")
    template_name = "plans/plan.html"
    context_object_name = "stored"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        stored, event = self.object, self.object.event
        result = stored.load()
        references = event.portfolio.sites.values_list("pk", "reference")
        names = {str(key): reference for key, reference in references}
        if stored.alternatives is None:
            nudge(rank_alternatives, stored.pk)
        table = OfferTable(self._offers(result, names), order_by="-volume")
        tables.RequestConfig(self.request, {"per_page": 50}).configure(table)
        return super().get_context_data(
            event=event,
            zone=event.portfolio.zone,
            currency=event.portfolio.currency,
            plan=stored.summary,
            result=result,
            table=table,
            intervals=_by_interval(stored, result),
            reasons=[(Reason(code).label, n) for code, n in Counter(result.reasons).most_common()],
            alternatives=[
                _alternative(stored, result, row, names) for row in stored.alternatives or ()
            ],
            may_replan=event.start > clock.now() and may(self.request.user, event, OPERATORS),
            **context,
        )

    def _offers(self, result: Plan, names: dict[str, str]) -> list[dict[str, Any]]:
        offers, wanted = result.problem.offers, self.request.GET.get("site", "").casefold()
        volumes_kwh = np.abs(result.power_kw).sum(axis=1) * result.problem.hours
        return [
            {
                "site": names.get(site, site),
                "volume": volumes_kwh[row],
                "reason": Reason(result.reasons[row]).label.capitalize(),
                "offered": offers.max_kw[row].max(),
                "price": offers.price[row],
                "reliability": offers.reliability[row],
                "turn": offers.absolute_fairness[row],
                "capacity": offers.capacity_fairness[row],
            }
            for row, site in enumerate(offers.site)
            if wanted in names.get(site, site).casefold()
        ]


def _by_interval(stored: StoredPlan, result: Plan) -> list[dict[str, Any]]:
    return [
        {
            "start": start,
            "firm_kw": result.firm_kw[index],
            "reserve_kw": result.reserve_kw[index],
            "shortfall_kw": result.shortfall_kw[index],
            "before": result.before.loading_percent[index] if result.before else None,
            "after": result.after.loading_percent[index] if result.after else None,
        }
        for index, start in enumerate(stored.starts)
    ]


def _alternative(
    stored: StoredPlan, result: Plan, alternative: dict[str, Any], names: dict[str, str]
) -> dict[str, Any]:
    chosen, instead = set(result.allocations), set(alternative["sites"])
    added = sorted(names.get(site, site) for site in instead - chosen)
    dropped = sorted(names.get(site, site) for site in chosen - instead)
    wishes = urlencode({"pin": added, "exclude": dropped}, doseq=True)
    url = f"{reverse('event-replan', args=[stored.event_id])}?{wishes}"
    return {**alternative, "added": added, "dropped": dropped, "url": url}


urlpatterns = [path("plans/<int:pk>/", PlanPage.as_view(), name="plan")]
