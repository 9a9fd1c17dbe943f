"""The log of a customer's choices, for them and for the staff."""

from typing import Any

from django.core.paginator import Paginator
from django.urls import path
from django.views.generic import DetailView

from feids.access.rules import may
from feids.consent.models import MailWishes
from feids.models import Customer
from feids.models.roles import STAFF, Role
from gridtender.console.pages import RolePage

PER_PAGE = 50


class Choices(RolePage, DetailView):
    roles = (*STAFF, Role.CUSTOMER)
    queryset = Customer.objects.select_related("portfolio")
    template_name = "console/portal/choices.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        choices = self.object.choices.select_related("site")
        return super().get_context_data(
            page=Paginator(choices, PER_PAGE).get_page(self.request.GET.get("page")),
            mail_labels=MailWishes.Events.choices,
            zone=self.object.portfolio.zone,
            is_staff=may(self.request.user, self.object, STAFF),
            **context,
        )


urlpatterns = [path("customers/<int:pk>/choices/", Choices.as_view(), name="customer-choices")]
