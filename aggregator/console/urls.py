from django.urls import include, path

AREAS = [
    "accounts",
    "event_sites",
    "events",
    "networks",
    "outlook",
    "overview",
    "plans",
    "replans",
    "sales",
]

urlpatterns = [path("", include(f"aggregator.console.{area}")) for area in AREAS]
