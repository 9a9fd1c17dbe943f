"""Enrolment codes, and the routes that need no credential."""

from typing import Any

from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.viewsets import ViewSet

from feids.directory.authority import authority, revocation_list
from feids.directory.enrolment import ENROLLERS, enrol, find_site, make_code
from feids.directory.jwts import key_set
from feids.directory.pki import MEDIA_TYPE as PEM
from feids.models import Site
from feids.protocols.rest.directory import serializers
from feids.protocols.rest.directory.base import DirectoryViewSet, shown_once


class CodeViewSet(DirectoryViewSet):
    write_roles = ENROLLERS

    @extend_schema(
        request=serializers.CodeTermsSerializer, responses={201: serializers.CodeSerializer}
    )
    def create(self, request: Request) -> Response:
        """Get a one-time code with which a site's gateway enrols."""
        given = self.validated(serializers.CodeTermsSerializer)
        reference = given.pop("site")
        site = find_site(self.permitted(Site.objects.filter(**given)), reference)
        maker: Any = request.user
        code, enrolment = make_code(site, maker, self.author)
        return shown_once({"code": code, "expires_at": enrolment.expires_at})


class PublicViewSet(ViewSet):
    authentication_classes = ()
    permission_classes = ()

    def perform_content_negotiation(self, request: Request, force: bool = False) -> Any:
        """Whoever asks for PEM by name is not to be turned away."""
        return super().perform_content_negotiation(request, force=True)

    @extend_schema(
        request=serializers.EnrolmentSerializer, responses={201: serializers.CredentialsSerializer}
    )
    def enrol(self, request: Request) -> Response:
        """Trade a one-time code and a signing request for a gateway's credentials."""
        form = serializers.EnrolmentSerializer(data=request.data)
        form.is_valid(raise_exception=True)
        return shown_once(serializers.CredentialsSerializer(enrol(**form.validated_data)).data)

    @extend_schema(responses={(200, PEM): str})
    def authority(self, request: Request) -> HttpResponse:
        """The certificate of the authority that signs the nodes' certificates."""
        return HttpResponse(authority().certificate, content_type=PEM)

    @extend_schema(responses={(200, PEM): str})
    def crl(self, request: Request) -> HttpResponse:
        """The authority's certificate revocation list."""
        return HttpResponse(revocation_list(), content_type=PEM)

    @extend_schema(responses={200: dict})
    def jwks(self, request: Request) -> Response:
        """The key with which to check a JWT."""
        return Response(key_set())
