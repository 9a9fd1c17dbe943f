"""Links with which a person chooses a password."""

from typing import Any

from django.contrib.auth.models import User
from django.contrib.auth.tokens import PasswordResetTokenGenerator
from django.urls import reverse
from django.utils.http import urlsafe_base64_encode


class ResetTokens(PasswordResetTokenGenerator):
    """A link dies when the person's roles change: an admin who kept one must not gain by it."""

    def _make_hash_value(self, user: Any, timestamp: int) -> str:
        roles = sorted(user.userobjectpermission_set.values_list("pk", flat=True))
        return (
            f"{super()._make_hash_value(user, timestamp)}{roles}{user.is_superuser}{user.is_active}"
        )


def reset_path(person: User) -> str:
    key = urlsafe_base64_encode(str(person.pk).encode())
    return reverse("password_reset_confirm", args=[key, ResetTokens().make_token(person)])
