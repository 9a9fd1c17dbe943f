from django.urls import path
from rest_framework.routers import SimpleRouter

from feids.communities.api.agents import AgentViewSet
from feids.communities.api.operators import CommunityMemberViewSet, CommunityViewSet

router = SimpleRouter()
router.register("communities", CommunityViewSet)
router.register("community-members", CommunityMemberViewSet, basename="community-member")
urlpatterns = [
    path("community/briefing/", AgentViewSet.as_view({"get": "briefing"}), name="community-brief"),
    path("community/report/", AgentViewSet.as_view({"put": "report"}), name="community-report"),
    *router.urls,
]
