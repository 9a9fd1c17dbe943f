"""Enrolment codes, and the routes that need no credential."""

from typing import Any

from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.viewsets import ViewSet

from feids.directory.api import serializers
from feids.directory.api.base import DirectoryViewSet, shown_once
from feids.directory.authority import authority, revocation_list
from feids.directory.enrolment import ENROLLERS, enrol, make_code
from feids.directory.jwts import key_set
from feids.models import Site
from timeseries.errors import InputError

PEM = "application/x-pem-file"


class CodeViewSet(DirectoryViewSet):
    write_roles = ENROLLERS

    @extend_schema(
        request=serializers.CodeTermsSerializer, responses={201: serializers.CodeSerializer}
    )
    def create(self, request: Request) -> Response:
        """Get a one-time code with which a site's gateway enrols."""
        given = self.validated(serializers.CodeTermsSerializer)
        sites = Site.objects.filter(reference=given.pop("site"), retired_at=None, **given)
        match list(self.permitted(sites)[:2]):
            case [site]:
                maker: Any = request.user
                code, enrolment = make_code(site, maker, self.author)
                return shown_once({"code": code, "expires_at": enrolment.expires_at})
            case []:
                raise InputError("No site has this reference.", field="site")
        raise InputError("Several of your portfolios have such a site.", field="portfolio")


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
