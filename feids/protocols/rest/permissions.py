from typing import Any

from rest_framework.permissions import SAFE_METHODS, BasePermission
from rest_framework.request import Request

from feids.access.roles import holds


class HoldsRole(BasePermission):
    message = "This token's role does not allow this."

    def has_permission(self, request: Request, view: Any) -> bool:
        if request.method not in SAFE_METHODS and getattr(request.auth, "read_only", False):
            return False
        return holds(request.user, view.roles)
