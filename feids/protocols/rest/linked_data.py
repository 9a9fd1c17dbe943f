"""The API's JSON as JSON-LD: the same keys, with a context that gives each its meaning."""

from collections.abc import Mapping
from typing import Any

from django.conf import settings
from django.http import HttpRequest, JsonResponse
from django.urls import reverse
from django.views import View
from rest_framework.renderers import JSONRenderer

MEDIA_TYPE = "application/ld+json"


def _typed(datatype: str, *names: str) -> dict[str, Any]:
    return {name: {"@type": f"xsd:{datatype}"} for name in names}


CONTEXT = {
    "@version": 1.1,
    # Not an address, so that a term is the same whichever installation serves it.
    "@vocab": "urn:gridtender:term:",
    "xsd": "http://www.w3.org/2001/XMLSchema#",
    "dcterms": "http://purl.org/dc/terms/",
    "hydra": "http://www.w3.org/ns/hydra/core#",
    "schema": "https://schema.org/",
    "Page": "hydra:Collection",
    "count": "hydra:totalItems",
    "results": {"@id": "hydra:member", "@container": "@set"},
    "next": {"@id": "hydra:next", "@type": "@id"},
    "previous": {"@id": "hydra:previous", "@type": "@id"},
    "id": "dcterms:identifier",
    "start": {"@id": "schema:startTime", "@type": "xsd:dateTime"},
    "end": {"@id": "schema:endTime", "@type": "xsd:dateTime"},
    "currency": "schema:priceCurrency",
    "profile_kw": {"@type": "xsd:double", "@container": "@list"},
    "ordered": {"@container": "@list"},
    "expected_shortfall": {"@container": "@list"},
    **_typed("dateTime", "received_at", "settled_at"),
    **_typed("decimal", "amount"),
    **_typed("double", "power_kw", "consumption_kw", "generation_kw", "limit_kw", "offered_kw"),
    **_typed("double", "stored_kwh", "ordered_kwh", "delivered_kwh", "coverage"),
    **_typed("double", "loading_before_percent", "loading_after_percent"),
}


class ContextView(View):
    def get(self, request: HttpRequest) -> JsonResponse:
        headers = {"Access-Control-Allow-Origin": "*", "Cache-Control": "max-age=86400"}
        return JsonResponse({"@context": CONTEXT}, content_type=MEDIA_TYPE, headers=headers)


def address_of(request: Any, route: str, *arguments: Any) -> str:
    path = reverse(route, args=arguments)
    return settings.PUBLIC_URL + path if settings.PUBLIC_URL else request.build_absolute_uri(path)


class JsonLdRenderer(JSONRenderer):
    """The view's `describe(item)` gives what each item gains: its `@type`, and what names it."""

    media_type = MEDIA_TYPE
    format = "jsonld"

    def render(
        self,
        data: Any,
        accepted_media_type: str | None = None,
        renderer_context: Mapping[str, Any] | None = None,
    ) -> bytes:
        if renderer_context and not renderer_context["response"].exception:
            data = _linked(data, renderer_context["view"])
        return super().render(data, accepted_media_type, renderer_context)


class LinkedData:
    """For a view whose `linked_actions` also answer in JSON-LD."""

    renderer_classes: Any = (JSONRenderer, JsonLdRenderer)
    linked_actions: tuple[str, ...] = ()
    action: str

    def describe(self, item: Mapping[str, Any]) -> dict[str, Any]:
        raise NotImplementedError

    def get_renderers(self) -> list[Any]:
        is_linked = self.action in self.linked_actions
        return [JSONRenderer(), JsonLdRenderer()] if is_linked else [JSONRenderer()]


def _linked(data: Any, view: Any) -> dict[str, Any]:
    context = {"@context": address_of(view.request, "api:context")}
    if isinstance(data, list):
        return context | {"@graph": [view.describe(item) | item for item in data]}
    if "results" not in data:
        return context | view.describe(data) | data
    items = [view.describe(item) | item for item in data["results"]]
    return context | {"@type": "Page"} | data | {"results": items}
