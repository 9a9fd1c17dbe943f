from rest_framework.routers import SimpleRouter

from feids.api.readings import ReadingViewSet
from feids.api.setpoints import SetpointViewSet

router = SimpleRouter()
router.register("readings", ReadingViewSet)
router.register("setpoints", SetpointViewSet)
urlpatterns = router.urls
