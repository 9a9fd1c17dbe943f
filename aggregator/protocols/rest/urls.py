from rest_framework.routers import SimpleRouter

from aggregator.protocols.rest.documents import DocumentViewSet
from aggregator.protocols.rest.firm_offers import FirmOfferViewSet
from aggregator.protocols.rest.forecasts import FlexibilityViewSet, ForecastViewSet
from aggregator.protocols.rest.load_forecasts import LoadForecastViewSet
from aggregator.protocols.rest.negotiation import NegotiationViewSet
from aggregator.protocols.rest.requests import CongestionRequestViewSet

router = SimpleRouter()
router.register("congestion-requests", CongestionRequestViewSet, basename="congestion-request")
router.register("documents", DocumentViewSet, basename="document")
router.register("firm-offer", FirmOfferViewSet, basename="firm-offer")
router.register("flexibility", FlexibilityViewSet, basename="flexibility")
router.register("forecasts", ForecastViewSet, basename="forecast")
router.register("load-forecasts", LoadForecastViewSet, basename="load-forecast")
router.register("negotiation", NegotiationViewSet, basename="negotiation")
urlpatterns = router.urls
