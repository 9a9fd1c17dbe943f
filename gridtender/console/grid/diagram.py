"""The diagram's pages. Each opens at once, and then fetches its states from a route of its own."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Any

from django.db.models import Count
from django.http import HttpRequest, HttpResponseBase, JsonResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.decorators import method_decorator
from django.views.decorators.gzip import gzip_page
from django.views.generic import DetailView
from django.views.generic.detail import SingleObjectMixin

from aggregator.figures import moment
from aggregator.models import CongestionPoint, StoredPlan
from feids.models import Portfolio, Site
from grid.models import Network, NetworkVersion
from gridtender.console.grid.drawing import drawing_of
from gridtender.console.grid.states import GridStates, forecast_states, plan_states
from gridtender.console.memory import latest_step, remembered
from gridtender.console.pages import RolePage
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import QUARTER_HOUR, floor_time

FORECAST_KEPT_SECONDS = 60
PLAN_KEPT_SECONDS = 3600
CHECKED_PLANS = (
    StoredPlan.objects.exclude(network_version=None)
    .select_related("event__portfolio", "network_version__network")
    .defer("document", "alternatives", "network_version__document")
)


class FirstDiagram(RolePage):
    def get(self, request: HttpRequest) -> HttpResponseBase:
        network = self.permitted(Network.objects.all()).first()
        return redirect("diagram", network.pk) if network else redirect("networks")


class NetworkDiagram(RolePage, DetailView):
    model = Network
    template_name = "console/grid/network.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        others = self.permitted(Network.objects.exclude(pk=self.object.pk))
        return super().get_context_data(has_others=others.exists(), **context)


class PlanDiagram(RolePage, DetailView):
    queryset = CHECKED_PLANS
    context_object_name = "plan"
    template_name = "console/grid/plan.html"


@method_decorator(gzip_page, "get")
class States(RolePage, SingleObjectMixin):
    def get(self, request: HttpRequest, pk: int) -> JsonResponse:
        try:
            return JsonResponse(self.states_of(self.get_object()))
        except InputError as error:
            return JsonResponse({"error": str(error)})

    def states_of(self, row: Any) -> dict[str, Any]:
        raise NotImplementedError

    def drawn(
        self,
        version: NetworkVersion,
        zone: tzinfo,
        solve: Callable[[], GridStates],
        key: str,
        seconds: int,
    ) -> dict[str, Any]:
        """The network is the same for all who see it, but its sites and points are not."""

        def draw() -> dict[str, Any]:
            states = solve()
            times = [moment(start, zone) for start in states.starts]
            return drawing_of(version.model, states) | {"times": times}

        here = {"network": version.network_id, "retired_at": None}
        sites = self.permitted(Site.objects.filter(**here)).order_by()
        points = self.permitted(CongestionPoint.objects.filter(**here))
        return remembered(f"{key}:{zone}", draw, seconds=seconds) | {
            "sites": dict(sites.values_list("bus").annotate(Count("pk"))),
            "points": {str(point.element): point.reference for point in points},
        }


class NetworkStates(States):
    model = Network

    def states_of(self, network: Network) -> dict[str, Any]:
        version, start = network.current_version(), floor_time(clock.now(), QUARTER_HOUR)
        return self.drawn(
            version,
            self.permitted(Portfolio.objects.filter(networks=network))[0].zone,
            lambda: forecast_states(version, start),
            f"diagram:{version.pk}:{start.timestamp()}:{latest_step()}",
            FORECAST_KEPT_SECONDS,
        )


class PlanStates(States):
    queryset = CHECKED_PLANS

    def states_of(self, plan: Any) -> dict[str, Any]:
        return self.drawn(
            plan.network_version,
            plan.event.portfolio.zone,
            lambda: plan_states(plan),
            f"plan-diagram:{plan.event_id}:{plan.pk}",
            PLAN_KEPT_SECONDS,
        )


urlpatterns = [
    path("grid/", FirstDiagram.as_view(), name="grid"),
    path("grid/<int:pk>/", NetworkDiagram.as_view(), name="diagram"),
    path("grid/<int:pk>/states/", NetworkStates.as_view(), name="diagram-states"),
    path("plans/<int:pk>/grid/", PlanDiagram.as_view(), name="plan-diagram"),
    path("plans/<int:pk>/grid/states/", PlanStates.as_view(), name="plan-diagram-states"),
]
