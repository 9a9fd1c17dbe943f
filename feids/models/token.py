from django.conf import settings
from django.db import models

from feids.models.portfolio import Portfolio
from feids.models.roles import Role
from timeseries import clock


class Account(models.Model):
    """Where a user was created. That portfolio's admins look after it even with no role left."""

    user = models.OneToOneField(
        settings.AUTH_USER_MODEL, models.CASCADE, primary_key=True, related_name="account"
    )
    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="accounts")
    is_machine = models.BooleanField(default=False, help_text="It only carries a token.")

    def __str__(self) -> str:
        return str(self.user)


class Token(models.Model):
    """Lets its bearer act as `user`, in one of the user's roles."""

    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="tokens")
    name = models.CharField(max_length=100)
    role = models.CharField(max_length=20, choices=Role)
    read_only = models.BooleanField(default=False)
    hint = models.CharField(max_length=12, editable=False)
    digest = models.CharField(max_length=64, unique=True, editable=False)
    created_at = models.DateTimeField(default=clock.now, editable=False)
    expires_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True, blank=True)

    def __str__(self) -> str:
        return f"{self.name} ({self.hint}…)"

    @property
    def state(self) -> str:
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at <= clock.now() else "valid"
