from functools import cached_property
from typing import Any

import django_filters
import django_tables2 as tables
from django import forms
from django.contrib import messages
from django.db.models.functions import Coalesce
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.text import Truncator
from django.utils.translation import gettext_lazy as _

from aggregator.figures import money
from aggregator.models import Dispute, SettlementLine
from aggregator.models.settlement import MAX_DISPUTE_CHARACTERS
from aggregator.settlement.awards import standing_amount
from aggregator.settlement.disputes import MAX_AWARD, decide_dispute, open_dispute
from aggregator.settlement.payments import to_cents
from aggregator.settlement.statements import PARTIES, READERS
from feids.models.roles import OPERATORS
from gridtender.console.columns import MomentColumn, StateColumn
from gridtender.console.pages import FormPage, TablePage


def _text_field(label: Any) -> forms.CharField:
    widget = forms.Textarea({"rows": 5})
    return forms.CharField(label=label, max_length=MAX_DISPUTE_CHARACTERS, widget=widget)


class DisputeTable(tables.Table):
    raised_at = MomentColumn(_("Raised"), "line__settlement__event__portfolio__zone", linkify=True)
    party = tables.Column(_("By"))
    status = StateColumn()
    reason = tables.Column(orderable=False)

    def render_reason(self, value: str) -> str:
        return Truncator(value).chars(120)

    def value_reason(self, value: str) -> str:
        return value


class DisputeFilter(django_filters.FilterSet):
    class Meta:
        model = Dispute
        fields = ["status"]


class DisputeList(TablePage):
    roles = READERS
    queryset = Dispute.objects.select_related("line__settlement__event__portfolio").annotate(
        party=Coalesce("line__customer__name", "line__dso__name")
    )
    table_class = DisputeTable
    filterset_class = DisputeFilter
    title = _("Disputes")
    empty_text = _("No disputes. A customer or a DSO raises one from a line of its statement.")


class ObjectionForm(forms.Form):
    reason = _text_field(_("What is wrong with this line?"))


class RaiseDispute(FormPage):
    roles = PARTIES
    model = SettlementLine
    form_class = ObjectionForm
    title = _("Dispute a line")
    introduction = _("If the aggregator upholds it, a new line on your statement puts it right.")
    button = _("Send")

    @cached_property
    def line(self) -> SettlementLine:
        return self.addressed(self.model)

    def get_form_kwargs(self) -> dict[str, Any]:
        self.back = self.line.get_absolute_url()
        return super().get_form_kwargs()

    def submit(self, form: Any) -> HttpResponse:
        open_dispute(self.line, form.cleaned_data["reason"])
        messages.success(self.request, _("Your dispute was sent."))
        return redirect(self.line)


class DecisionForm(forms.Form):
    decision = forms.ChoiceField(
        label=_("Decision"),
        choices=[("uphold", _("Uphold")), ("reject", _("Reject"))],
        widget=forms.RadioSelect,
    )
    award = forms.DecimalField(
        min_value=0,
        max_value=MAX_AWARD,
        decimal_places=2,
        initial=0,
        help_text=_(
            "In the claimant's favour, on top of what the event now comes to. "
            "Readings that are corrected later count towards it."
        ),
    )
    answer = _text_field(_("Your answer"))


class DecideDispute(FormPage):
    roles = OPERATORS
    model = Dispute
    form_class = DecisionForm
    title = _("Decide a dispute")
    button = _("Decide")

    @cached_property
    def dispute(self) -> Dispute:
        return self.addressed(self.model)

    def get_form(self, form_class: Any = None) -> Any:
        line, form = self.dispute.line, super().get_form(form_class)
        currency = line.settlement.currency
        facts = {
            "amount": money(line.amount, currency),
            "reason": self.dispute.reason,
            "in_all": money(to_cents(standing_amount(line)), currency),
        }
        text = _("On a line of %(amount)s: “%(reason)s” The event now comes to %(in_all)s in all.")
        self.introduction = text % facts
        self.back = line.get_absolute_url()
        form.fields["award"].label = _("Award (%s)") % currency
        return form

    def submit(self, form: Any) -> HttpResponse:
        fields = form.cleaned_data
        decide_dispute(
            self.dispute.pk,
            uphold=fields["decision"] == "uphold",
            award=fields["award"],
            answer=fields["answer"],
            operator_id=self.request.user.pk or 0,
        )
        messages.success(self.request, _("The dispute is decided."))
        return redirect(self.dispute)


urlpatterns = [
    path("disputes/", DisputeList.as_view(), name="disputes"),
    path("disputes/<int:pk>/decide/", DecideDispute.as_view(), name="dispute-decide"),
    path("statements/lines/<int:pk>/dispute/", RaiseDispute.as_view(), name="dispute-raise"),
]
