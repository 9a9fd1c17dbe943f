"""Tokens and certificates that are about to expire, or just have."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from cryptography import x509
from django.conf import settings
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.urls import reverse
from django.utils.translation import gettext as _
from guardian.models import UserObjectPermission

from aggregator.models import Peer
from aggregator.protocols.openadr.models import Link as VtnLink
from aggregator.protocols.uftp.models import Link as UftpLink
from aggregator.protocols.webhooks.models import Webhook
from feids.directory.models import Certificate, Node
from feids.models import Portfolio, Token
from feids.models.roles import Role
from feids.protocols.openadr.v3.models import Contact
from timeseries import clock
from timeseries.intervals import DAY

# Within each of these, it is told again.
WARNINGS = (30 * DAY, 7 * DAY, DAY, timedelta(0))
MATTERS_AFTER_EXPIRY = 7 * DAY


@dataclass(frozen=True)
class Expiring:
    key: str
    what: str
    path: str
    first_at: datetime
    left: timedelta

    @property
    def urgency(self) -> int:
        """It doubles with each warning."""
        return 2 ** sum(self.left <= warning for warning in WARNINGS)


def expiring_in(portfolio: Portfolio) -> Iterator[Expiring]:
    """What could name a customer or a site is only counted."""
    yield from _tokens(portfolio)
    yield from _node_certificates(portfolio)
    yield from _trusted_certificates(portfolio)
    broker_file = Path(settings.MQTT_FOLDER, "broker.pem")
    if settings.MQTT_FOLDER and broker_file.exists():
        what = _("The MQTT broker's certificate")
        yield from _from_pem("broker", what, reverse("directory-mqtt"), broker_file.read_text())


def _tokens(portfolio: Portfolio) -> Iterator[Expiring]:
    now, standing = clock.now(), Token.objects.filter(revoked_at=None, user__is_active=True)
    successors = standing.filter(
        user=OuterRef("user"), role=OuterRef("role"), expires_at__gt=now + WARNINGS[0]
    )
    staff = UserObjectPermission.objects.filter(
        content_type__model="portfolio", object_pk=str(portfolio.pk)
    )
    tokens = standing.filter(
        Q(user__account__portfolio=portfolio)
        | Q(user__in=staff.values("user"))
        | Q(user__is_superuser=True),
        # A machine's account serves one program. A person may have several, under other names.
        ~(Q(user__account__is_machine=True) & Exists(successors)),
        ~Exists(successors.filter(name=OuterRef("name"))),
        # It ends with its certificate, which is counted.
        ~Exists(Certificate.objects.filter(token=OuterRef("pk"), revoked_at=None)),
        expires_at__range=_span(now),
    ).order_by("expires_at")
    path = reverse("tokens")
    for token in tokens.filter(role=Role.DSO):
        what = _("The DSO token %s") % token
        yield Expiring(f"token:{token.pk}", what, path, token.expires_at, token.expires_at - now)
    others = tokens.exclude(role=Role.DSO).values_list("expires_at", flat=True)
    for key, words, ends in (
        ("gateways", _("Gateways' tokens (%d)"), others.filter(role=Role.GATEWAY)),
        ("people", _("Personal tokens (%d)"), others.exclude(role=Role.GATEWAY)),
    ):
        if ends:
            yield Expiring(key, words % len(ends), path, ends[0], ends[0] - now)


def _node_certificates(portfolio: Portfolio) -> Iterator[Expiring]:
    now, standing = clock.real_now(), Certificate.objects.filter(revoked_at=None)
    ends = standing.filter(
        ~Exists(standing.filter(node=OuterRef("node"), expires_at__gt=OuterRef("expires_at"))),
        node__in=Node.objects.active().filter(portfolio=portfolio),
        expires_at__range=_span(now),
    ).values_list("expires_at", flat=True)
    if ends:
        what, path = _("Nodes' certificates (%d)") % len(ends), reverse("directory-certificates")
        yield Expiring("nodes", what, path, min(ends), min(ends) - now)


def _trusted_certificates(portfolio: Portfolio) -> Iterator[Expiring]:
    """Those that an admin or a DSO pasted, so that we would trust a server."""
    of_dsos = {"dso__portfolio": portfolio, "dso__retired_at": None}
    peers = Peer.objects.filter(point__dso__portfolio=portfolio, retired_at=None)
    rows: QuerySet[Any]
    for words, rows in (
        (_("a webhook"), Webhook.objects.filter(portfolio=portfolio, is_active=True)),
        (_("a UFTP link"), UftpLink.objects.filter(is_active=True, **of_dsos)),
        (_("an OpenADR link"), VtnLink.objects.filter(is_paused=False, **of_dsos)),
        (_("a peer"), peers),
        (
            _("a VEN's callbacks"),
            Contact.objects.filter(portfolio=portfolio, site__retired_at=None),
        ),
    ):
        for row in rows.exclude(certificate=""):
            key, what = f"{row._meta.label_lower}:{row.pk}", _("The certificate of %s") % words
            path = reverse("openadr-vens") if isinstance(row, Contact) else row.get_absolute_url()
            yield from _from_pem(key, what, path, row.certificate)


def _from_pem(key: str, what: str, path: str, pem: str) -> Iterator[Expiring]:
    """Of several, the last to expire counts: a successor is pasted beside the old one."""
    try:
        certificates = x509.load_pem_x509_certificates(pem.encode())
    except ValueError:
        return  # OpenSSL, which checked it when it was pasted, is the more lenient.
    now, end = clock.real_now(), max(each.not_valid_after_utc for each in certificates)
    earliest, latest = _span(now)
    if earliest <= end <= latest:
        yield Expiring(key, what, path, end, end - now)


def _span(now: datetime) -> tuple[datetime, datetime]:
    return now - MATTERS_AFTER_EXPIRY, now + WARNINGS[0]
