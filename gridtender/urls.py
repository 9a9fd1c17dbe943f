from django.conf import settings
from django.urls import URLPattern, URLResolver, include, path
from drf_spectacular.views import SpectacularAPIView

from feids.protocols.rest.linked_data import ContextView
from gridtender.console.admin import records
from gridtender.http.probes import health, metrics, ready, work

api: list[URLPattern | URLResolver] = [
    # Routes are tried in order, and gateways call the most.
    path("", include("feids.protocols.rest.urls")),
    path("", include("feids.protocols.agent_status.api")),
    path("", include("aggregator.protocols.rest.urls")),
    path("", include("aggregator.protocols.rest.ledger")),
    path("", include("aggregator.protocols.rest.register")),
    path("", include("aggregator.protocols.rest.statements")),
    path("", include("feids.communities.api.urls")),
    path("directory/", include("feids.protocols.rest.directory.urls")),
    path("", include("aggregator.protocols.webhooks.api")),
    path("", include("feids.protocols.mappings.api")),
    path("context.jsonld", ContextView.as_view(), name="context"),
    path("schema/", SpectacularAPIView.as_view(), name="schema"),
]

urlpatterns = [
    path("api/v1/", include((api, "api"))),
    path("", include("feids.protocols.openadr.v2.views")),
    path("openadr3/3.1.0/", include("feids.protocols.openadr.v3.views")),
    path("", include("aggregator.protocols.uftp.views")),
    path("", include("gridtender.console.urls")),
    path("admin/", records.site.urls),
    path("health/", health, name="health"),
    path("health/work/", work, name="work-health"),
    path("ready/", ready, name="ready"),
    path("metrics", metrics, name="metrics"),
]
if settings.IS_DEMO:
    urlpatterns.append(path("demo/", include("gridtender.simulation.fault_page")))

handler404 = "gridtender.http.errors.not_found"
handler500 = "gridtender.http.errors.server_error"
