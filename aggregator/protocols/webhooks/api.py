from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from aggregator.models import Dso
from aggregator.protocols.webhooks.models import Webhook
from aggregator.protocols.webhooks.operations import (
    remove_webhook,
    renew_secret,
    save_webhook,
    send_test,
)
from aggregator.protocols.webhooks.sending import deliveries_to, state_of
from feids.models import Outgoing
from feids.models.roles import Role
from feids.protocols.rest.views import RoleViewSet
from timeseries.errors import InputError


class WebhookSerializer(serializers.ModelSerializer):
    class Meta:
        model = Webhook
        fields = ["id", "url", "is_active", "certificate", "allow_private"]
        read_only_fields = ["allow_private"]


class WebhookSecretSerializer(WebhookSerializer):
    secret = serializers.CharField(read_only=True, help_text="Shown this once.")

    class Meta(WebhookSerializer.Meta):
        fields = [*WebhookSerializer.Meta.fields, "secret"]


class DeliverySerializer(serializers.ModelSerializer):
    id = serializers.CharField(source="payload.id", help_text="The webhook-id header.")
    sequence = serializers.IntegerField(source="pk")
    type = serializers.CharField(source="payload.news.type")
    state = serializers.SerializerMethodField(help_text="waiting, delivered or failed")
    next_attempt_at = serializers.DateTimeField(source="due_at", allow_null=True)

    class Meta:
        model = Outgoing
        fields = [
            "id",
            "sequence",
            "type",
            "created_at",
            "state",
            "attempts",
            "error",
            "sent_at",
            "next_attempt_at",
        ]

    def get_state(self, delivery: Outgoing) -> str:
        return state_of(delivery)


class WebhookViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, RoleViewSet):
    queryset = Webhook.objects.all()
    serializer_class = WebhookSerializer
    read_roles = write_roles = (Role.DSO,)
    max_body_bytes = 32 * 1024

    @extend_schema(responses={201: WebhookSecretSerializer})
    def create(self, request: Request) -> Response:
        """Have each change to your requests posted to an HTTPS address."""
        fields = self.validated(WebhookSerializer)
        dso, *others = self.permitted(Dso.objects.all())[:2]
        if others:
            raise InputError("This token reaches several DSOs. Use a token for one.")
        webhook = Webhook(portfolio=dso.portfolio, dso=dso, **fields)
        save_webhook(webhook, self.author, by_admin=False)
        return Response(WebhookSecretSerializer(webhook).data, 201)

    def partial_update(self, request: Request, pk: Any) -> Response:
        webhook = self.get_object()
        vars(webhook).update(self.validated(WebhookSerializer, partial=True))
        save_webhook(webhook, self.author, by_admin=False)
        return Response(WebhookSerializer(webhook).data)

    def destroy(self, request: Request, pk: Any) -> Response:
        remove_webhook(self.get_object(), self.author)
        return Response(status=204)

    @extend_schema(request=None, responses=WebhookSecretSerializer)
    @action(detail=True, methods=["post"], url_path="renew-secret")
    def renew(self, request: Request, pk: Any) -> Response:
        """For a day, deliveries carry the old secret's signature as well."""
        renew_secret(webhook := self.get_object(), self.author)
        return Response(WebhookSecretSerializer(webhook).data)

    @extend_schema(request=None, responses={202: None})
    @action(detail=True, methods=["post"])
    def test(self, request: Request, pk: Any) -> Response:
        """Have a `webhook.test` delivered."""
        send_test(self.get_object())
        return Response(status=202)

    @extend_schema(responses=DeliverySerializer(many=True))
    @action(detail=True)
    def deliveries(self, request: Request, pk: Any) -> Response:
        """Of the last four days, newest first."""
        page = self.paginate_queryset(deliveries_to(self.get_object()))
        return self.get_paginated_response(DeliverySerializer(page, many=True).data)


router = SimpleRouter()
router.register("webhooks", WebhookViewSet)
urlpatterns = router.urls
