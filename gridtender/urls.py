from django.conf import settings
from django.urls import URLPattern, URLResolver, include, path
from drf_spectacular.views import SpectacularAPIView

from aggregator import admin_site
from feids.api.linked_data import ContextView
from gridtender.http.probes import health, metrics, ready

api: list[URLPattern | URLResolver] = [
    # Routes are tried in order, and gateways call the most.
    path("", include("feids.api.urls")),
    path("", include("feids.agent_status.api")),
    path("", include("aggregator.api.urls")),
    path("", include("aggregator.api.ledger")),
    path("", include("aggregator.api.register")),
    path("", include("aggregator.api.statements")),
    path("", include("feids.communities.api.urls")),
    path("directory/", include("feids.directory.api.urls")),
    path("", include("aggregator.webhooks.api")),
    path("", include("feids.mappings.api")),
    path("context.jsonld", ContextView.as_view(), name="context"),
    path("schema/", SpectacularAPIView.as_view(), name="schema"),
]

urlpatterns = [
    path("api/v1/", include((api, "api"))),
    path("", include("feids.openadr2.views")),
    path("openadr3/3.1.0/", include("feids.openadr3.views")),
    path("", include("aggregator.uftp.views")),
    path("", include("aggregator.console.urls")),
    path("admin/", admin_site.site.urls),
    path("health/", health, name="health"),
    path("ready/", ready, name="ready"),
    path("metrics", metrics, name="metrics"),
]
if settings.IS_DEMO:
    urlpatterns.append(path("demo/", include("gridtender.demo.fault_page")))

handler404 = "gridtender.http.errors.not_found"
handler500 = "gridtender.http.errors.server_error"
