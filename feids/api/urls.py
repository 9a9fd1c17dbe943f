from rest_framework.routers import SimpleRouter

from feids.api.conditions import PriceViewSet, WeatherViewSet
from feids.api.gateway_forecasts import GatewayForecastViewSet
from feids.api.readings import ReadingViewSet
from feids.api.setpoints import SetpointViewSet

router = SimpleRouter()
router.register("gateway-forecasts", GatewayForecastViewSet, basename="gateway-forecast")
router.register("prices", PriceViewSet, basename="price")
router.register("weather", WeatherViewSet, basename="weather")
router.register("readings", ReadingViewSet)
router.register("setpoints", SetpointViewSet)
urlpatterns = router.urls
