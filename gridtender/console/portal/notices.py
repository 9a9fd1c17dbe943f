"""How a customer hears of events and payments: by email, and in their own calendar."""

from functools import cached_property
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import path, reverse, reverse_lazy
from django.utils.translation import gettext_lazy as _
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from aggregator.notices.calendars import calendar_of
from feids.consent.calendar_links import customer_behind, end_link, renew_link
from feids.consent.choices import choose_mail, mail_wishes_of
from feids.consent.models import MailWishes
from feids.models import Customer
from gridtender.console.pages import FormPage, RolePage
from gridtender.console.portal.home import CUSTOMERS


class MailForm(forms.Form):
    events = forms.ChoiceField(
        label=_("Events"), choices=MailWishes.Events.choices, widget=forms.RadioSelect
    )
    payments = forms.BooleanField(label=_("What each event paid"), required=False)


class Notices(FormPage):
    roles = CUSTOMERS
    model = Customer
    form_class = MailForm
    template_name = "console/portal/notices.html"
    title = _("Emails and calendar")
    back = reverse_lazy("portal")

    @cached_property
    def customer(self) -> Customer:
        return self.addressed(Customer)

    def get_initial(self) -> dict[str, Any]:
        wishes = mail_wishes_of(self.customer)
        return {"events": wishes.events, "payments": bool(wishes.payments_since)}

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(
            customer=self.customer,
            can_send=settings.CAN_SEND_EMAIL,
            link=self.customer.calendar_links.filter(user=self.request.user.pk or 0).first(),
            **context,
        )

    def operate(self, fields: dict[str, Any]) -> str:
        choose_mail(self.customer, self.author, **fields)
        messages.success(self.request, _("Your choice of emails is saved."))
        return "portal"


class CalendarLink(RolePage):
    roles = CUSTOMERS
    model = Customer

    def post(self, request: HttpRequest, pk: int) -> HttpResponse:
        customer = self.addressed(Customer)
        if "end" in request.POST:
            end_link(customer, request.user, self.author)
            messages.success(request, _("The link no longer works."))
            return redirect("portal-notices", pk)
        route = reverse("portal-calendar", args=[renew_link(customer, request.user, self.author)])
        base = settings.PUBLIC_URL or request.build_absolute_uri("/").rstrip("/")
        context = {"link": base + route, "webcal": f"webcal:{base.partition(':')[2]}{route}"}
        return render(request, "console/portal/calendar_link.html", context)


@require_safe
@never_cache
def calendar(request: HttpRequest, secret: str) -> HttpResponse:
    if not (customer := customer_behind(secret)):
        raise Http404
    return HttpResponse(calendar_of(customer), content_type="text/calendar; charset=utf-8")


urlpatterns = [
    path("portal/customers/<int:pk>/notices/", Notices.as_view(), name="portal-notices"),
    path(
        "portal/customers/<int:pk>/calendar/",
        never_cache(CalendarLink.as_view()),
        name="portal-calendar-link",
    ),
    path("portal/calendars/<slug:secret>.ics", calendar, name="portal-calendar"),
]
