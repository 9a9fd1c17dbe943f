"""One of everything else that has a page, so that no page is measured empty.

Nothing here is ever called: each address is on loopback, which the outbox refuses.
Import this only once Django is set up.
"""

from decimal import Decimal

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import transaction

from aggregator.alerts.watching import check_events, check_portfolio
from aggregator.digests.portfolios import refresh_digest
from aggregator.events.replanning import carry_out
from aggregator.models import Dso, Event, Peer, SettlementLine
from aggregator.protocols.openadr.models import Link as VtnLink
from aggregator.protocols.uftp.models import Link as UftpLink
from aggregator.protocols.uftp.outgoing import send
from aggregator.protocols.uftp.signing import new_private_key, public_key_of
from aggregator.protocols.uftp.wire import Part
from aggregator.protocols.webhooks.models import Webhook
from aggregator.register.operations import save_record
from aggregator.regrouping.proposals import ask_for_proposal, work_on_proposals
from aggregator.settlement.disputes import open_dispute
from benchmarks.console.books import close_books
from benchmarks.console.rehearsals import enter_rehearsal
from blockchain.sealing import seal
from dvn.clustering.segmentation import Sizes
from dvn.forecasts.issuing import issue_forecasts
from dvn.jobs import ensure_jobs
from feids.access.changes import COMMAND_LINE
from feids.communities.models import Community
from feids.communities.operations import save_community
from feids.directory import pki
from feids.directory.certificates import issue_certificate
from feids.directory.groups import save_group, set_member
from feids.directory.models import Group, Node
from feids.models import Account, Asset, Flag, Portfolio, Site, Token, Upload
from feids.models.forecast import Horizon
from feids.models.roles import Role
from feids.protocols.mappings.models import PayloadMapping
from feids.readings.imports.uploads import receive
from feids.readings.imports.worker import work_on
from gridtender.console.metering.mappings import EXAMPLE
from timeseries import clock
from timeseries.intervals import HOUR, QUARTER_HOUR, floor_time, iso

NOWHERE = "https://127.0.0.1:9"
SILENT_EVERY = 100
COMMUNITY_SITES = 20


def furnish(portfolio: Portfolio) -> None:
    sites = [*portfolio.sites.all()]
    save_record(Asset(site=sites[0], reference="roof", kind="pv", rated_kw=5), COMMAND_LINE)
    Flag.objects.bulk_create(
        Flag(site=site, kind=Flag.Kind.SILENT, start=clock.now() - HOUR)
        for site in sites[::-SILENT_EVERY]
    )
    _enrol(portfolio, sites)
    _import_a_file(portfolio, sites[0])
    _link_up(portfolio.dsos.get())
    open_dispute(SettlementLine.objects.exclude(customer=None)[0], "The meter was being replaced.")
    close_books(portfolio)
    waiting = portfolio.events.get(status=Event.Status.AWAITING_APPROVAL)
    carry_out(waiting.replans.create(is_what_if=True, volume_factor=0.5).pk)
    for power_kw in (40, 60):
        enter_rehearsal(sites, power_kw)
    ensure_jobs(portfolio)
    issue_forecasts(portfolio, Horizon.DAY_AHEAD, done_after=clock.now())
    ask_for_proposal(portfolio, Sizes(1, len(sites)))
    work_on_proposals(portfolio)
    refresh_digest(portfolio)
    check_events(portfolio)
    check_portfolio(portfolio)
    seal()


def _enrol(portfolio: Portfolio, sites: list[Site]) -> None:
    users = dict(Token.objects.filter(role=Role.GATEWAY).values_list("name", "user"))
    Account.objects.bulk_create(
        Account(user_id=user_id, portfolio=portfolio, is_machine=True) for user_id in users.values()
    )
    nodes = Node.objects.bulk_create(
        Node(
            portfolio=portfolio,
            site=site,
            user_id=users[f"gateway-{site.pk}"],
            role=Role.GATEWAY,
            name=site.reference,
        )
        for site in sites
    )
    draft = x509.CertificateSigningRequestBuilder(x509.Name.from_rfc4514_string("CN=gateway"))
    request = draft.sign(pki.new_key(), hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    group = save_group(Group(portfolio=portfolio, name="Simulated street"), COMMAND_LINE)
    for node in nodes[:COMMUNITY_SITES]:
        issue_certificate(node, request.decode(), COMMAND_LINE)
        set_member(group, node, COMMAND_LINE)
    save_community(Community(group=group), COMMAND_LINE)
    PayloadMapping.objects.create(portfolio=portfolio, name="simulated-vendor", rules=EXAMPLE)


def _import_a_file(portfolio: Portfolio, site: Site) -> None:
    """As far as its preview."""
    last = floor_time(clock.now() - HOUR, QUARTER_HOUR)
    rows = [f"{site.reference},{iso(last - back * QUARTER_HOUR)},4.0" for back in range(96, 0, -1)]
    file = SimpleUploadedFile("simulated.csv", "\n".join(["site,start,power_kw", *rows]).encode())
    group = receive(portfolio, Upload.Kind.READINGS, [file], "admin", {})
    work_on(Upload.objects.get(group=group).pk)


@transaction.atomic
def _link_up(dso: Dso) -> None:
    Webhook.objects.create(portfolio=dso.portfolio, dso=dso, url=NOWHERE, is_active=False)
    VtnLink.objects.create(
        dso=dso,
        url=NOWHERE,
        client_id="simulated",
        secret="-",
        ven_name="simulated",
        is_paused=True,
    )
    Peer.objects.create(
        point=dso.points.all()[0],
        name="Simulated peer",
        url=NOWHERE,
        max_kw=100,
        asking_price_per_mwh=Decimal(150),
    )
    link = UftpLink.objects.create(
        dso=dso,
        own_domain="flex.example.org",
        private_key=new_private_key(),
        dso_domain="dso.example.org",
        dso_key=public_key_of(new_private_key()),
        endpoint=NOWHERE,
        timezone="Europe/Amsterdam",
        prognosis_hour=None,
    )
    send(link, Part("TestMessage", {}))
