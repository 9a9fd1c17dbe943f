import ssl

from django.core.exceptions import ValidationError
from django.db import models
from django.utils.translation import gettext_lazy as _


def validate_certificates(text: str) -> None:
    try:
        ssl.create_default_context(cadata=text)
    except (ssl.SSLError, TypeError, ValueError):
        raise ValidationError(_("Paste a certificate in PEM format.")) from None


class Endpoint(models.Model):
    """How far we trust a server that `feids.outbox.https` calls for a user."""

    certificate = models.TextField(
        blank=True,
        max_length=20_000,
        validators=[validate_certificates],
        help_text=_("In PEM format, if no public authority has signed the server's."),
    )
    allow_private = models.BooleanField(
        _("allow a private address"),
        default=False,
        help_text=_("Only for a server inside your own network."),
    )

    class Meta:
        abstract = True
