"""The pages about forecasts, their models and schedule, and clusters."""

from gridtender.console.forecasts import clusters, schedule, scores, series

urlpatterns = [
    *clusters.urlpatterns,
    *schedule.urlpatterns,
    *scores.urlpatterns,
    *series.urlpatterns,
]
