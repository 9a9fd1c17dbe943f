"""Asking for another plan, and waiting for it."""

from functools import cached_property
from typing import Any

from django import forms
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.events.replanning import check_may_replan
from aggregator.events.tasks import replan_event
from aggregator.models import DsoContract, Event, Replan
from feids.background import nudge
from feids.models.roles import OPERATORS
from gridtender.console.pages import FormPage, RolePage
from timeseries.errors import InputError


def site_list(label: Any) -> forms.CharField:
    return forms.CharField(
        label=label,
        required=False,
        widget=forms.Textarea({"rows": 3}),
        help_text=_("Site references, one to a line."),
    )


class ReplanForm(forms.Form):
    exclude = site_list(_("Exclude"))
    pin = site_list(_("Pin"))
    policy = forms.ChoiceField(
        choices=[("", _("The contract's")), *DsoContract.Policy.choices], required=False
    )
    confidence = forms.FloatField(
        min_value=0,
        max_value=0.999,
        required=False,
        help_text=_("The chance of full delivery, from 0 to 0.999. Blank keeps the contract's."),
    )
    accepts_loss = forms.BooleanField(
        label=_("Accept a loss"),
        required=False,
        help_text=_("Replace a dispatched plan even by one that is expected to lose money."),
    )
    volume_percent = forms.FloatField(
        label=_("Volume (%)"),
        initial=100,
        min_value=1,
        max_value=1000,
        help_text=_("Of the change that was asked. Only a what-if may differ from 100."),
    )


class AskReplan(FormPage):
    roles = OPERATORS
    form_class = ReplanForm
    template_name = "console/operations/plans/replan_form.html"
    title = _("Adjust the plan")

    @cached_property
    def event(self) -> Event:
        return self.addressed(Event)

    def get_initial(self) -> dict[str, Any]:
        query, sites = self.request.GET, self.event.portfolio.sites
        excluded = sites.filter(pk__in=self.event.excluded_sites).values_list(
            "reference", flat=True
        )
        return {
            **query.dict(),
            "exclude": "\n".join(dict.fromkeys([*excluded, *query.getlist("exclude")])),
            "pin": "\n".join(query.getlist("pin")),
        }

    @transaction.atomic
    def operate(self, fields: dict[str, Any]) -> Replan:
        is_what_if = "adopt" not in self.request.POST
        check_may_replan(self.event, is_what_if=is_what_if)
        if fields["volume_percent"] != 100 and (self.event.is_limit or not is_what_if):
            message = _("Only a what-if of a change may alter the volume.")
            raise InputError(str(message), field="volume_percent")
        excluded, pinned = self._sites(fields, "exclude"), self._sites(fields, "pin")
        if set(excluded) & set(pinned):
            raise InputError(str(_("A site cannot be both excluded and pinned.")), field="pin")
        wish = self.event.replans.create(
            asked_by_id=self.request.user.pk,
            is_what_if=is_what_if,
            excluded_sites=excluded,
            pinned_sites=pinned,
            policy=fields["policy"],
            confidence=fields["confidence"],
            accepts_loss=fields["accepts_loss"],
            volume_factor=fields["volume_percent"] / 100,
        )
        nudge(replan_event, wish.pk)
        return wish

    def _sites(self, fields: dict[str, Any], name: str) -> list[int]:
        wanted = set(filter(None, map(str.strip, fields[name].splitlines())))
        sites = self.event.portfolio.sites.filter(reference__in=wanted)
        found = dict(sites.values_list("reference", "pk"))
        if unknown := wanted - found.keys():
            raise InputError(_("There is no site %(name)s.") % {"name": min(unknown)}, field=name)
        return sorted(found.values())


class ReplanPage(RolePage, DetailView):
    model = Replan
    template_name = "console/operations/plans/replan.html"

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        wish = self.get_object()
        if wish.plan_id and not wish.refusal:
            return redirect("plan", wish.plan_id) if wish.is_what_if else redirect(wish.event)
        return super().get(request, *args, **kwargs)


urlpatterns = [
    path("events/<uuid:pk>/replan/", AskReplan.as_view(), name="event-replan"),
    path("replans/<int:pk>/", ReplanPage.as_view(), name="replan"),
]
