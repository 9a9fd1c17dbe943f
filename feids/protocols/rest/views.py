"""What every REST view builds on. A view names its roles, and so sees only their rows."""

from typing import Any

from django.db.models import QuerySet
from rest_framework.permissions import SAFE_METHODS
from rest_framework.viewsets import GenericViewSet

from feids.access.changes import Author
from feids.access.rules import permitted
from feids.models import Change
from feids.models.roles import Role


class RoleViewSet(GenericViewSet):
    read_roles: tuple[Role, ...] = ()
    write_roles: tuple[Role, ...] = ()

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.read_roles if self.request.method in SAFE_METHODS else self.write_roles

    @property
    def author(self) -> Author:
        return Author.of(self.request, Change.Channel.REST)

    def get_queryset(self) -> QuerySet[Any]:
        return self.permitted(super().get_queryset())

    def permitted(self, rows: QuerySet[Any]) -> QuerySet[Any]:
        return permitted(self.request.user, rows, self.roles)

    def validated(self, serializer: Any, **options: Any) -> Any:
        form = serializer(data=self.request.data, context=self.get_serializer_context(), **options)
        form.is_valid(raise_exception=True)
        return form.validated_data
