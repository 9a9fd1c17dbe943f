"""The steps from an empty installation to its first event."""

from typing import Any, NamedTuple

from django.urls import reverse
from django.utils.translation import gettext as _

from aggregator.models import CongestionPoint, Dso, DsoContract, Event
from feids.access.issuing import tokens_seen_by
from feids.access.roles import holds
from feids.access.rules import permitted
from feids.models import Portfolio, Reading, SiteContract
from feids.models.roles import ADMINS, Role
from grid.models import Network


class SetupStep(NamedTuple):
    title: str
    why: str
    is_done: bool
    url: str


def setup_steps(user: Any) -> list[SetupStep]:
    """Empty once a request has come in, and for those who could not take them."""

    def has(model: Any) -> bool:
        return permitted(user, model.objects.all(), ADMINS).exists()

    def has_token(role: Role) -> bool:
        return tokens_seen_by(user).filter(role=role, revoked_at=None).exists()

    if not holds(user, ADMINS) or has(Event):
        return []
    portfolio = permitted(user, Portfolio.objects.filter(retired_at=None), ADMINS).first()
    importing = reverse("portfolio-import", args=[portfolio.pk]) if portfolio else ""
    steps = [
        SetupStep(
            _("Create a portfolio"),
            _("It holds your customers, in one time zone and one currency."),
            portfolio is not None,
            reverse("portfolio-add"),
        ),
        SetupStep(
            _("Upload the network"),
            _("Every plan is checked against it. Skip this if the DSO shares none."),
            has(Network),
            reverse("network-import"),
        ),
        SetupStep(
            _("Import your customers"),
            _("One spreadsheet row for each site: where it is, and what it offers."),
            has(SiteContract),
            importing,
        ),
        SetupStep(
            _("Import meter readings"),
            _("Two weeks of them give each site a baseline to be paid against."),
            has(Reading),
            reverse("reading-imports"),
        ),
        SetupStep(
            _("Issue a gateway token"),
            _("Gateways fetch their setpoints and post readings with it."),
            has_token(Role.GATEWAY),
            f"{reverse('token-add')}?role=gateway",
        ),
        SetupStep(
            _("Add the DSO"),
            _("The grid operator that asks for relief."),
            has(Dso),
            reverse("dso-add"),
        ),
        SetupStep(
            _("Enter the DSO's contract"),
            _("Its prices, its grid limits, and whether an operator approves each plan."),
            has(DsoContract),
            reverse("dso-contract-add"),
        ),
        SetupStep(
            _("Name a congestion point"),
            _("A line, transformer or bus, or a list of connections."),
            has(CongestionPoint),
            reverse("congestion-point-add"),
        ),
        SetupStep(
            _("Issue the DSO's token"),
            _("Its system sends requests with it."),
            has_token(Role.DSO),
            f"{reverse('token-add')}?role=dso",
        ),
        SetupStep(
            _("Run a test event"),
            _("Enter a small request that the DSO has agreed to, and watch it being delivered."),
            False,
            reverse("request-entry"),
        ),
    ]
    return steps if portfolio else [steps[0], *(step._replace(url="") for step in steps[1:])]
