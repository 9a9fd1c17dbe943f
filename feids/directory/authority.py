"""The installation's certificate authority, which comes into being when it is first needed."""

from datetime import datetime

from cryptography import x509
from django.db.models.functions import Coalesce

from feids.directory import pki
from feids.directory.models import Authority, Certificate, Node
from timeseries import clock


def authority() -> Authority:
    if found := Authority.objects.filter(pk=1).first():
        return found
    new = pki.Signer.create()
    keys = {"key": pki.key_pem(new.key), "jwt_key": pki.key_pem(pki.new_key())}
    return Authority.objects.get_or_create(
        pk=1, defaults={"certificate": pki.pem(new.certificate), **keys}
    )[0]


def signer() -> pki.Signer:
    row = authority()
    certificate = x509.load_pem_x509_certificate(row.certificate.encode())
    return pki.Signer(certificate, pki.read_key(row.key))


def revoked_serials() -> dict[int, datetime]:
    """Our own unexpired certificates that do not hold, such as those of a retired site."""
    issued = Certificate.objects.filter(is_imported=False, expires_at__gt=clock.real_now())
    void = issued.exclude(revoked_at=None, node__in=Node.objects.active())
    rows = void.values_list("serial", Coalesce("revoked_at", "valid_from"))
    return {int(serial, 16): since for serial, since in rows}


def revocation_list() -> str:
    return pki.pem(signer().revocation_list(revoked_serials().items()))
