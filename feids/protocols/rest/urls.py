from rest_framework.routers import SimpleRouter

from feids.protocols.rest.conditions import PriceViewSet, WeatherViewSet
from feids.protocols.rest.gateway_forecasts import GatewayForecastViewSet
from feids.protocols.rest.readings import ReadingViewSet
from feids.protocols.rest.setpoints import SetpointViewSet

router = SimpleRouter()
router.register("gateway-forecasts", GatewayForecastViewSet, basename="gateway-forecast")
router.register("prices", PriceViewSet, basename="price")
router.register("weather", WeatherViewSet, basename="weather")
router.register("readings", ReadingViewSet)
router.register("setpoints", SetpointViewSet)
urlpatterns = router.urls
