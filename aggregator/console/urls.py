from django.urls import include, path

AREAS = [
    "accounts",
    "api_docs",
    "changes",
    "dso_requests",
    "event_sites",
    "events",
    "forecasts",
    "networks",
    "outlook",
    "overview",
    "people",
    "plans",
    "portfolio_files",
    "readings",
    "register",
    "replans",
    "sales",
    "search",
    "timeline",
    "tokens",
    "uploads",
]

urlpatterns = [path("", include(f"aggregator.console.{area}")) for area in AREAS]
