from rest_framework.routers import SimpleRouter

from aggregator.api.load_forecasts import LoadForecastViewSet
from aggregator.api.requests import CongestionRequestViewSet

router = SimpleRouter()
router.register("congestion-requests", CongestionRequestViewSet, basename="congestion-request")
router.register("load-forecasts", LoadForecastViewSet, basename="load-forecast")
urlpatterns = router.urls
