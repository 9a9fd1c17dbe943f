"""REST for every kind of record in the register."""

from typing import Any

from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from aggregator.register.erasure import erase_customer
from aggregator.register.filters import filter_for
from aggregator.register.kinds import KINDS, RecordKind
from aggregator.register.operations import move_to_node, restore_record, retire_record, save_record
from aggregator.register.personal_data import EXPORTERS, customer_download
from dvn.models import VirtualNode
from feids.access.changes import Author, editable_fields
from feids.access.roles import has_every_portfolio
from feids.access.rules import permitted
from feids.models import Change, Customer, Site
from feids.models.reach import path_to
from feids.models.roles import ADMINS, STAFF
from feids.protocols.rest.views import RoleViewSet


class OwnRowField(serializers.PrimaryKeyRelatedField):
    """Another portfolio's row gets the same answer as one that does not exist."""

    def __init__(self, **options: Any) -> None:
        super().__init__(pk_field=serializers.IntegerField(), **options)

    def get_queryset(self) -> QuerySet[Any]:
        rows: Any = super().get_queryset()
        if path_to("portfolio", rows.model) is None:
            return rows
        return permitted(self.context["request"].user, rows, ADMINS)


class RecordSerializer(serializers.ModelSerializer):
    """Only converts: the rules are `save_record`'s."""

    serializer_related_field = OwnRowField

    def get_validators(self) -> list[Any]:
        return []

    def get_uniqueness_extra_kwargs(
        self, field_names: Any, declared_fields: Any, extra_kwargs: Any
    ) -> Any:
        return extra_kwargs, {}

    def validate(self, values: dict[str, Any]) -> dict[str, Any]:
        if unknown := sorted(self.initial_data.keys() - self.fields.keys()):
            raise serializers.ValidationError(dict.fromkeys(unknown, "There is no such field."))
        return values

    @property
    def author(self) -> Author:
        return Author.of(self.context["request"], Change.Channel.REST)

    def create(self, values: dict[str, Any]) -> Any:
        model: Any = self.Meta.model
        return self.update(model(), values)

    def update(self, row: Any, values: dict[str, Any]) -> Any:
        for name, value in values.items():
            setattr(row, name, value)
        save_record(row, self.author)
        return row


class SiteBaseSerializer(RecordSerializer):
    node = OwnRowField(
        source="membership.node",
        queryset=VirtualNode.objects.all(),
        required=False,
        allow_null=True,
        help_text="The id of its DVN.",
    )

    @transaction.atomic
    def update(self, row: Any, values: dict[str, Any]) -> Any:
        membership = values.pop("membership", None)
        super().update(row, values)
        if membership:
            move_to_node(row, membership["node"], self.author)
            row.refresh_from_db()
        return row


class RecordViewSet(
    mixins.ListModelMixin,
    mixins.RetrieveModelMixin,
    mixins.CreateModelMixin,
    mixins.UpdateModelMixin,
    RoleViewSet,
):
    kind: RecordKind
    write_roles = ADMINS
    http_method_names = ["get", "head", "options", "post", "patch", "delete"]
    # A congestion point may list tens of thousands of connections.
    max_body_bytes = 2 * 1024 * 1024

    def filter_queryset(self, rows: QuerySet[Any]) -> QuerySet[Any]:
        # A retired record is left out of lists, but keeps its address.
        return super().filter_queryset(rows) if self.action == "list" else rows

    def create(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        """Add a record."""
        if self.kind.parent is None and not has_every_portfolio(request.user, ADMINS):
            raise PermissionDenied("Only a superuser can add a portfolio.")
        return super().create(request, *args, **kwargs)

    def destroy(self, request: Request, pk: Any) -> Response:
        """Retire the record. It stays on file, and can be restored."""
        retire_record(self.get_object(), self.author)
        return Response(status=204)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def restore(self, request: Request, pk: Any) -> Response:
        """Bring a retired record back into use."""
        restore_record(row := self.get_object(), self.author)
        return Response(self.get_serializer(row).data)


class CustomerBaseViewSet(RecordViewSet):
    @extend_schema(responses={(200, "application/zip"): bytes})
    @action(detail=True)
    def export(self, request: Request, pk: Any) -> Any:
        """All that is stored about the customer. For admins, and the customer."""
        self.read_roles = EXPORTERS
        return customer_download(self.get_object())

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def erase(self, request: Request, pk: Any) -> Response:
        """Erase the customer's personal data for good."""
        erase_customer(customer := self.get_object(), self.author)
        return Response(self.get_serializer(customer).data)


class ChangeSerializer(serializers.ModelSerializer):
    class Meta:
        model = Change
        fields = "__all__"


class ChangeViewSet(mixins.ListModelMixin, RoleViewSet):
    """The change log, newest first."""

    queryset = Change.objects.all()
    serializer_class = ChangeSerializer
    filterset_fields = ["model", "row_id", "action", "author"]
    read_roles = STAFF


def _serializer(kind: RecordKind) -> type[RecordSerializer]:
    is_site = kind.model is Site
    names = [field.name for field in editable_fields(kind.model)]
    meta = {
        "model": kind.model,
        "fields": ["id", *names, *["node"] * is_site, "retired_at"],
        "read_only_fields": ["portfolio"] * is_site,
    }
    base = SiteBaseSerializer if is_site else RecordSerializer
    members = {"Meta": type("Meta", (), meta), "__doc__": f"A {kind.name}."}
    return type(f"{kind.model.__name__}Serializer", (base,), members)


def _viewset(kind: RecordKind) -> type[RecordViewSet]:
    members = {
        "__doc__": f"{kind.title}.",
        "kind": kind,
        "queryset": kind.rows(),
        "serializer_class": _serializer(kind),
        "filterset_class": filter_for(kind),
        "read_roles": (*STAFF, *kind.readers),
    }
    base = CustomerBaseViewSet if kind.model is Customer else RecordViewSet
    return type(f"{kind.model.__name__}ViewSet", (base,), members)


router = SimpleRouter()
router.register("changes", ChangeViewSet)
for kind in KINDS:
    router.register(kind.list_route, _viewset(kind), basename=kind.route)
urlpatterns = router.urls
