from django.urls import include, path

AREAS = [
    "accounts",
    "api_docs",
    "changes",
    "disputes",
    "dso_requests",
    "event_sites",
    "events",
    "forecasts",
    "ledger",
    "networks",
    "node_dispatch",
    "outlook",
    "overview",
    "peers",
    "people",
    "plans",
    "portal",
    "portfolio_files",
    "readings",
    "register",
    "replans",
    "sales",
    "search",
    "timeline",
    "site_baseline",
    "statements",
    "tokens",
    "uploads",
]

urlpatterns = [path("", include(f"aggregator.console.{area}")) for area in AREAS]
