from django.urls import include, path

AREAS = [
    "accounts",
    "event_sites",
    "events",
    "overview",
]

urlpatterns = [path("", include(f"aggregator.console.{area}")) for area in AREAS]
