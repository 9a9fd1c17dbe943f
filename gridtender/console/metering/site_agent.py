"""What a site's agent plans: the site's flexibility, and each asset's power and level."""

from datetime import tzinfo
from operator import add, sub
from typing import Any

from django.urls import path
from django.utils.translation import gettext as _
from django.views.generic import DetailView

from aggregator.figures import figure
from feids.access.rules import may
from feids.models import Site
from feids.models.roles import STAFF, Role
from feids.protocols.agent_status.models import AgentStatus, AssetKind, Fault
from gridtender.console.charts import band, steps, time_chart
from gridtender.console.pages import RolePage

THERMAL = (AssetKind.HEATING, AssetKind.BOILER)


class SiteAgent(RolePage, DetailView):
    roles = (*STAFF, Role.CUSTOMER)
    queryset = Site.objects.select_related("portfolio", "customer")
    template_name = "console/metering/agents/site.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        site, zone = self.object, self.object.portfolio.zone
        if status := AgentStatus.objects.filter(site=site).first():
            context["vectors"] = [_vector(status, each, zone) for each in status.vectors]
            context["assets"] = [_asset(status, each, zone) for each in status.assets]
        is_staff = may(self.request.user, site, STAFF)
        return super().get_context_data(status=status, zone=zone, is_staff=is_staff, **context)


def _vector(status: AgentStatus, offer: dict[str, Any], zone: tzinfo) -> dict[str, Any]:
    planned_kw = offer["baseline_kw"]
    reach = (map(sub, planned_kw, offer["down_kw"]), map(add, planned_kw, offer["up_kw"]))
    series = [
        band(_("Flexibility"), *reach, tone="accent"),
        steps(_("Plan"), planned_kw, tone="accent"),
    ]
    if any(offer["allocated_kw"]):
        undisturbed_kw = map(sub, planned_kw, offer["allocated_kw"])
        series.append(steps(_("Without activations"), undisturbed_kw, tone="muted", style="dash"))
    return {
        "name": _("Electricity") if offer["vector"] == "ele" else _("District heat"),
        "first": {key: values[0] for key, values in offer.items() if isinstance(values, list)},
        "chart": time_chart(status.steps, zone, "kW", *series),
    }


def _asset(status: AgentStatus, asset: dict[str, Any], zone: tzinfo) -> dict[str, Any]:
    is_thermal = asset["kind"] in THERMAL
    quantity, unit = (_("Temperature"), "°C") if is_thermal else (_("Stored energy"), "kWh")
    limits = band(_("The user’s limits"), asset["lowest"], asset["highest"], tone="good")
    levels = steps(_("Planned, at each step’s end"), asset["levels"], tone="accent")
    power = steps(_("Planned power"), asset["power_kw"], tone="accent", style="area")
    return {
        "id": asset["id"],
        "kind": AssetKind(asset["kind"]).label,
        "fault": asset["fault"] and Fault(asset["fault"]).label,
        "quantity": quantity,
        "level": figure(asset["level"], unit),
        "power_chart": time_chart(status.steps, zone, "kW", power),
        "level_chart": time_chart(status.steps, zone, unit, limits, levels),
    }


urlpatterns = [path("sites/<int:pk>/agent/", SiteAgent.as_view(), name="site-agent")]
