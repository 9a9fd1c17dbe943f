"""The roles that a person or a machine can hold over a row."""

from typing import Any

from django.db import models
from django.utils.translation import gettext_lazy as _


class Role(models.TextChoices):
    ADMIN = "admin", _("Admin")
    OPERATOR = "operator", _("Operator")
    VIEWER = "viewer", _("Viewer")
    DSO = "dso", _("DSO")
    CUSTOMER = "customer", _("Customer")
    GATEWAY = "gateway", _("Gateway")
    TECHNICIAN = "technician", _("Technician")

    @property
    def codename(self) -> str:
        return f"act_as_{self.value}"


def held_over(*roles: Role) -> list[tuple[str, Any]]:
    """The `Meta.permissions` of a model that these roles can be held over."""
    return [(role.codename, f"Can act as {role.value}") for role in roles]


ADMINS: tuple[Role, ...] = (Role.ADMIN,)
OPERATORS: tuple[Role, ...] = (*ADMINS, Role.OPERATOR)
STAFF: tuple[Role, ...] = (*OPERATORS, Role.VIEWER)
