"""Nodes' client certificates: issued, imported, and revoked."""

from datetime import timedelta

from cryptography import x509
from django.db import transaction
from django.utils.translation import gettext as _

from feids.access.changes import Author
from feids.access.issuing import LONGEST_DAYS, revoke_token
from feids.directory import pki
from feids.directory.authority import signer
from feids.directory.models import Certificate, Node
from feids.directory.nodes import Action, lock_active, log
from timeseries import clock
from timeseries.errors import ConflictError, InputError

DEFAULT_DAYS = 365
MAX_UNEXPIRED = 10


@transaction.atomic
def issue_certificate(
    node: Node, signing_request: str, author: Author, days: int = DEFAULT_DAYS
) -> Certificate:
    """It names the node's id and nothing else. It serves TLS servers too, since peers are both."""
    if not 1 <= days <= LONGEST_DAYS:
        raise InputError(_("A certificate lasts from 1 to %d days.") % LONGEST_DAYS, field="days")
    key, name = pki.requested_key(signing_request), str(node.pk)
    signed = signer().sign(name, key, timedelta(days=days), [pki.CLIENT, pki.SERVER], [name])
    return _file(signed, node, author, is_imported=False)


@transaction.atomic
def import_certificate(node: Node, text: str, author: Author) -> Certificate:
    """Trusts this very certificate, and not whatever else its issuer has signed."""
    certificate = pki.read_client_certificate(text)
    if signer().has_signed(certificate):
        raise ConflictError(_("This installation issued it, for another use."), field="certificate")
    return _file(certificate, node, author, is_imported=True)


@transaction.atomic
def revoke_certificate(certificate: Certificate, author: Author) -> None:
    """The token that was handed out with it goes too, since both were kept in the same place."""
    standing = Certificate.objects.filter(pk=certificate.pk, revoked_at=None)
    if standing.update(revoked_at=clock.real_now()):
        log(certificate, certificate.node, author, Action.REVOKED)
        if certificate.token:
            revoke_token(certificate.token, author)
    certificate.refresh_from_db()


def _file(
    certificate: x509.Certificate, node: Node, author: Author, *, is_imported: bool
) -> Certificate:
    lock_active(node)
    standing = node.certificates.filter(revoked_at=None, expires_at__gt=clock.real_now())
    if standing.count() >= MAX_UNEXPIRED:
        raise ConflictError(_("A node may hold %d certificates. Revoke one.") % MAX_UNEXPIRED)
    row, is_new = Certificate.objects.get_or_create(
        fingerprint=pki.fingerprint(certificate),
        defaults={
            "node": node,
            "serial": f"{certificate.serial_number:x}"[:64],
            "issuer": certificate.issuer.rfc4514_string(),
            "is_imported": is_imported,
            "pem": "" if is_imported else pki.pem(certificate),
            "valid_from": certificate.not_valid_before_utc,
            "expires_at": certificate.not_valid_after_utc,
        },
    )
    if not is_new:
        raise ConflictError(_("This certificate is on file already."), field="certificate")
    log(row, node, author, Action.CREATED, after={"expires_at": row.expires_at})
    return row
