"""The ledger's entries, checkpoints and proofs.

See docs/reference/formats/ledger.md.
"""

from typing import Any

from django.db.models import QuerySet
from django.urls import path
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from aggregator.bookings.ledger_search import found_by, visible_entries
from aggregator.settlement.statements import READERS
from blockchain.format import HASHED_KEYS, Document
from blockchain.models import Entry
from blockchain.proofs import consistency_proof, inclusion_proof, latest_checkpoint
from feids.protocols.rest.views import RoleViewSet
from timeseries.errors import ConflictError


class EntrySerializer(serializers.ModelSerializer):
    class Meta:
        model = Entry
        fields = [*HASHED_KEYS, "hash"]

    def to_representation(self, entry: Entry) -> Document:
        return entry.document()


class EntryQuery(serializers.Serializer):
    search = serializers.CharField(
        max_length=100,
        default="",
        help_text="An event's reference or id, or an entry's number, hash, kind or subject.",
    )


class ConsistencyQuery(serializers.Serializer):
    old_size = serializers.IntegerField(min_value=0, help_text="Of the checkpoint that you kept.")


class EntryViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, RoleViewSet):
    queryset = Entry.objects.none()
    serializer_class = EntrySerializer
    read_roles = READERS

    def get_queryset(self) -> QuerySet[Entry]:
        (query := EntryQuery(data=self.request.query_params)).is_valid(raise_exception=True)
        user = self.request.user
        return visible_entries(user).filter(found_by(user, query.validated_data["search"]))

    @extend_schema(parameters=[EntryQuery])
    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        return super().list(request, *args, **kwargs)

    @extend_schema(responses=OpenApiTypes.OBJECT)
    @action(detail=True)
    def proof(self, request: Request, pk: Any) -> Response:
        """That the latest checkpoint includes this entry. It reveals no other entry."""
        return Response(inclusion_proof(self.get_object()))


class CheckpointViewSet(RoleViewSet):
    read_roles = READERS
    pagination_class = None

    @extend_schema(responses=OpenApiTypes.OBJECT)
    def latest(self, request: Request) -> Response:
        """Keep it, to ask later for proof that nothing under it has changed."""
        if (checkpoint := latest_checkpoint()) is None:
            raise ConflictError("No checkpoint has been signed yet. Ask again in a minute.")
        return Response(checkpoint)

    @extend_schema(parameters=[ConsistencyQuery], responses=OpenApiTypes.OBJECT)
    def consistency(self, request: Request) -> Response:
        """That the latest checkpoint extends an earlier one."""
        (query := ConsistencyQuery(data=request.query_params)).is_valid(raise_exception=True)
        return Response(consistency_proof(query.validated_data["old_size"]))


router = SimpleRouter()
router.register("ledger-entries", EntryViewSet, basename="ledger-entry")
urlpatterns = [
    *router.urls,
    path("ledger-checkpoint/", CheckpointViewSet.as_view({"get": "latest"}), name="checkpoint"),
    path(
        "ledger-checkpoint/consistency/",
        CheckpointViewSet.as_view({"get": "consistency"}),
        name="consistency",
    ),
]
