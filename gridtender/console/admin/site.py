"""Django admin's front door: the console's sign-in and the console's roles."""

from typing import Any

from django.contrib import admin
from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from feids.access.roles import holds
from feids.models.roles import STAFF


class RoleAdminSite(admin.AdminSite):
    site_header = site_title = "Gridtender"

    def has_permission(self, request: HttpRequest) -> bool:
        return holds(request.user, STAFF)

    def login(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        """There is one place to try a password, so one throttle guards it."""
        if self.has_permission(request):
            return redirect("admin:index")
        if request.user.is_authenticated:
            raise PermissionDenied
        return redirect_to_login(request.GET.get("next") or reverse("admin:index"))

    def password_change(self, request: HttpRequest, extra_context: Any = None) -> Any:
        return redirect("password_change")

    def get_urls(self) -> list[Any]:
        # That route finds any row's address without asking whose it is.
        return [url for url in super().get_urls() if getattr(url, "name", "") != "view_on_site"]


site = RoleAdminSite()
