"""Asking for a proposal of DVNs, looking at its clusters, and applying it."""

from collections.abc import Set
from statistics import fmean
from typing import Any

import numpy as np
from django import forms
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView, ListView

from aggregator.regrouping.proposals import apply_proposal, ask_for_proposal
from aggregator.tasks import hurry_jobs
from dvn.clustering.segmentation import DEFAULT_SIZES, Sizes
from dvn.jobs import Kind, switch
from dvn.models import Proposal
from feids.access.rules import may
from feids.background import nudge
from feids.forecasts.history import midnight
from feids.models import Portfolio
from feids.models.roles import ADMINS
from gridtender.console.charts import Chart, band, steps, time_chart
from gridtender.console.pages import Action, FormPage, RolePage
from timeseries.intervals import HOUR, Interval

ENGAGEMENT = {"low": _("Low"), "medium": _("Medium"), "high": _("High")}
MOST_CHARTS, MOST_PROPOSALS, MOST_OUTLIERS = 12, 10, 50


def cluster_rows(proposal: Proposal, among: Set[int] | None = None) -> list[dict[str, Any]]:
    """With `among`, only the clusters that hold some of those sites, and a count of them."""
    rows = [
        {
            "number": number,
            "behaviour": cluster["behaviour"] + 1,
            "engagement": ENGAGEMENT[cluster["engagement"]],
            "size": len(cluster["sites"]),
            "own": among and len(among & {*cluster["sites"]}),
            "score": cluster["engagement_score"],
            "down": {moment: fmean(hours) for moment, hours in cluster["down_kw"].items()},
            "up": {moment: fmean(hours) for moment, hours in cluster["up_kw"].items()},
        }
        for number, cluster in enumerate(proposal.clusters, 1)
    ]
    return rows if among is None else [row for row in rows if row["own"]]


class ClustersPage(RolePage, ListView):
    queryset = Portfolio.objects.filter(retired_at=None)
    template_name = "console/forecasts/clusters.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        sections = [
            {
                "portfolio": portfolio,
                "may_edit": may(self.request.user, portfolio, ADMINS),
                "follows_drift": not portfolio.jobs.filter(kind=Kind.DRIFT, enabled=False).exists(),
                "proposals": portfolio.proposals.all()[:MOST_PROPOSALS],
            }
            for portfolio in self.object_list
        ]
        return super().get_context_data(sections=sections, **context)


class ProposalForm(forms.Form):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)
    least = forms.IntegerField(
        label=_("Fewest sites in a DVN"),
        initial=DEFAULT_SIZES.least,
        min_value=1,
        max_value=5000,
        help_text=_("Enough to cover for one that fails. A smaller grid section still gets a DVN."),
    )
    most = forms.IntegerField(
        label=_("Most sites in a DVN"), initial=DEFAULT_SIZES.most, min_value=1, max_value=10_000
    )


class AskForProposal(FormPage):
    roles = ADMINS
    form_class = ProposalForm
    title = _("Propose DVNs")
    introduction = _(
        "Groups the sites of each grid section by their flexibility over the last two weeks. "
        "Nothing changes until you apply the proposal."
    )
    button = _("Work out a proposal")

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form(form_class)
        form.fields["portfolio"].queryset = self.permitted(ClustersPage.queryset.all())
        form.fields["portfolio"].initial = self.request.GET.get("portfolio")
        return form

    def operate(self, fields: dict[str, Any]) -> Proposal:
        proposal = ask_for_proposal(fields["portfolio"], Sizes(fields["least"], fields["most"]))
        nudge(hurry_jobs, proposal.portfolio_id)
        return proposal


class ProposalPage(RolePage, DetailView):
    model = Proposal
    template_name = "console/forecasts/proposal.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        proposal, rows = self.object, cluster_rows(self.object)
        largest = sorted(rows, key=lambda row: -row["size"])[:MOST_CHARTS]
        return super().get_context_data(
            clusters=rows,
            charts=[
                (row, f"cluster-{row['number']}", self._chart(proposal.clusters[row["number"] - 1]))
                for row in rows
                if row in largest
            ],
            outliers=proposal.portfolio.sites.filter(pk__in=proposal.outliers[:MOST_OUTLIERS]),
            site_count=sum(len(node["sites"]) for node in proposal.nodes),
            may_apply=may(self.request.user, proposal, ADMINS),
            **context,
        )

    def _chart(self, cluster: dict[str, Any]) -> Chart:
        portfolio, series = self.object.portfolio, []
        for name, key, sign, tone in (
            (_("Up"), "up_kw", 1, "info"),
            (_("Down"), "down_kw", -1, "accent"),
        ):
            mean_kw, spread_kw = np.array(cluster[key]["mean"]), np.sqrt(cluster[key]["variance"])
            near_kw, far_kw = sign * (mean_kw - spread_kw).clip(min=0), sign * (mean_kw + spread_kw)
            series += [
                band("± σ", np.minimum(near_kw, far_kw), np.maximum(near_kw, far_kw), tone=tone),
                steps(name, sign * mean_kw, tone=tone),
            ]
        start = midnight(portfolio, self.object.asked_at)
        hours = [Interval(start + hour * HOUR, start + (hour + 1) * HOUR) for hour in range(24)]
        return time_chart(hours, portfolio.zone, "kW", *series) | {"format": "%H:%M"}


class ApplyProposal(Action):
    model = Proposal
    roles = ADMINS

    def act(self, row: Proposal) -> str:
        apply_proposal(row, self.author)
        nudge(hurry_jobs, row.portfolio_id)
        return str(_("The proposal is applied."))


class SwitchDrift(Action):
    model = Portfolio
    roles = ADMINS

    def act(self, row: Portfolio) -> str:
        is_on = self.request.POST.get("drift") == "on"
        switch(row, Kind.DRIFT, is_on, self.author)
        return str(_("Drifted sites move each night.") if is_on else _("Sites stay in their DVNs."))

    def page_of(self, row: Portfolio) -> str:
        return reverse("clusters")


urlpatterns = [
    path("clusters/", ClustersPage.as_view(), name="clusters"),
    path("clusters/propose/", AskForProposal.as_view(), name="proposal-add"),
    path("clusters/<int:pk>/", ProposalPage.as_view(), name="proposal"),
    path("clusters/<int:pk>/apply/", ApplyProposal.as_view(), name="proposal-apply"),
    path("portfolios/<int:pk>/drift/", SwitchDrift.as_view(), name="drift-switch"),
]
