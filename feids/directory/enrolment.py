"""A gateway's way in: a technician gets a one-time code, and the gateway trades it for keys."""

import hashlib
import re
import secrets
from datetime import timedelta
from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.dispatch import receiver
from django.utils.translation import gettext as _

from feids.access.changes import Author, change_to
from feids.access.people import Holding
from feids.access.roles import IN_SERVICE
from feids.access.rules import may
from feids.access.tokens import find_token, issue_token
from feids.directory.certificates import DEFAULT_DAYS, issue_certificate
from feids.directory.models import Certificate, Enrolment, Node
from feids.directory.nodes import Action, add_node, lock_active, lock_site, revoke_credentials
from feids.models import Change, Site
from feids.models.roles import ADMINS, Role
from feids.signals import access_ended
from timeseries import clock
from timeseries.errors import ConflictError, InputError

ENROLLERS = (*ADMINS, Role.TECHNICIAN)
CODE_LIFETIME = timedelta(hours=24)
# Crockford's base 32, which has no letters that pass for digits. Twenty of them are 100 bits.
ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
LOOKALIKES = str.maketrans("OIL", "011")


class Credentials(NamedTuple):
    node: Node
    certificate: Certificate
    token: str


def find_site(sites: QuerySet[Site], reference: str) -> Site:
    match list(sites.filter(reference=reference, retired_at=None)[:2]):
        case [site]:
            return site
        case []:
            raise InputError(_("No site has this reference."), field="site")
    raise InputError(_("Several of your portfolios have such a site."), field="portfolio")


@transaction.atomic
def make_code(site: Site, maker: User | None, author: Author) -> tuple[str, Enrolment]:
    """It ends the site's earlier codes. With no `maker`, it has the rights of an admin's."""
    _check_may_enrol(maker, lock_site(site))
    site.enrolments.filter(used_at=None).delete()
    code = "-".join("".join(secrets.choice(ALPHABET) for _ in range(5)) for _ in range(4))
    enrolment = site.enrolments.create(
        digest=_digest(code), made_by=maker, expires_at=clock.real_now() + CODE_LIFETIME
    )
    change_to(enrolment, author, Action.CREATED, filed_under=site).save()
    return code, enrolment


@transaction.atomic
def enrol(code: str, signing_request: str) -> Credentials:
    """A gateway that replaces another takes over its node, whose old credentials end."""
    refusal = InputError(_("The code is unknown, used or expired. Get a new one."), field="code")
    waiting = Enrolment.objects.filter(
        digest=_digest(code), used_at=None, expires_at__gt=clock.real_now()
    )
    if (enrolment := waiting.first()) is None:
        raise refusal
    site, maker = lock_site(enrolment.site), enrolment.made_by
    if not waiting.exists() or (maker and not may(maker, site, ENROLLERS)):
        raise refusal
    _check_may_enrol(maker, site)
    waiting.update(used_at=clock.real_now())
    author = Author(maker.get_username() if maker else "", Change.Channel.REST)
    node = site.directory_nodes.filter(revoked_at=None).first()
    node = node or add_node(Holding(Role.GATEWAY, site), author)
    lock_active(node)
    revoke_credentials(node)
    return issue_credentials(node, signing_request, author)


@transaction.atomic
def issue_credentials(node: Node, signing_request: str, author: Author) -> Credentials:
    """A certificate, and a token for where no proxy checks certificates. They last equally long."""
    certificate = issue_certificate(node, signing_request, author)
    name, lifetime = f"Node {node.pk}", timedelta(days=DEFAULT_DAYS)
    secret = issue_token(node.user, Role(node.role), name, lifetime=lifetime)
    certificate.token = find_token(secret)
    certificate.save(update_fields=["token"])
    return Credentials(node, certificate, secret)


@receiver(access_ended)
def end_codes(user: User, role: Role | None, **facts: Any) -> None:
    if role is None or role in ENROLLERS:
        Enrolment.objects.filter(made_by=user, used_at=None).delete()


def _check_may_enrol(maker: User | None, site: Site) -> None:
    """A technician cannot take over a working gateway, except to redo their own day's work."""
    if not Site.objects.filter(IN_SERVICE, pk=site.pk).exists():
        raise ConflictError(_("This site is retired."), field="site")
    if maker is None or may(maker, site, ADMINS):
        return
    latest = site.enrolments.exclude(used_at=None).first()
    is_own = latest and latest.made_by == maker and latest.expires_at > clock.real_now()
    if not is_own and Certificate.objects.valid().filter(node__site=site).exists():
        message = _("This site has a gateway already. Only an admin can replace it.")
        raise ConflictError(message, field="site")


def _digest(code: str) -> str:
    plain = re.sub("[^0-9A-Z]", "", code.upper()).translate(LOOKALIKES)
    return hashlib.sha256(plain.encode()).hexdigest()
