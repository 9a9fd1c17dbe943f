from django.urls import path
from rest_framework.routers import SimpleRouter

from feids.protocols.rest.directory.enrolment import CodeViewSet, PublicViewSet
from feids.protocols.rest.directory.groups import GroupViewSet
from feids.protocols.rest.directory.nodes import CertificateViewSet, NodeViewSet
from feids.protocols.rest.directory.own import OwnNodeViewSet

router = SimpleRouter()
router.register("nodes", NodeViewSet, basename="directory-node")
router.register("groups", GroupViewSet, basename="directory-group")
router.register("certificates", CertificateViewSet, basename="directory-certificate")
router.register("enrolment-codes", CodeViewSet, basename="directory-code")

own, public = OwnNodeViewSet.as_view, PublicViewSet.as_view
urlpatterns = [
    *router.urls,
    path("me/", own({"get": "retrieve"}), name="directory-me"),
    path("me/peers/", own({"get": "list"}), name="directory-my-peers"),
    path("me/jwts/", own({"post": "log_in", "delete": "log_out"}), name="directory-my-jwts"),
    path("me/renewals/", own({"post": "renew"}), name="directory-renewals"),
    path("enrolments/", public({"post": "enrol"}), name="directory-enrolments"),
    path("authority/", public({"get": "authority"}), name="directory-authority"),
    path("crl/", public({"get": "crl"}), name="directory-crl"),
    path("jwks/", public({"get": "jwks"}), name="directory-jwks"),
]
