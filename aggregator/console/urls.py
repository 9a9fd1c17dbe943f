from django.urls import include, path

AREAS = [
    "access.accounts",
    "access.api_docs",
    "access.peers",
    "access.people",
    "access.tokens",
    "forecasts",
    "metering.readings",
    "metering.site_baseline",
    "metering.uploads",
    "money.disputes",
    "money.ledger",
    "money.portal",
    "money.statements",
    "operations.dso_requests",
    "operations.event_sites",
    "operations.events",
    "operations.networks",
    "operations.node_dispatch",
    "operations.outlook",
    "operations.overview",
    "operations.plans",
    "operations.replans",
    "operations.sales",
    "operations.timeline",
    "register.changes",
    "register.kinds",
    "register.portfolio_files",
    "register.search",
]

urlpatterns = [path("", include(f"aggregator.console.{area}")) for area in AREAS]
