"""Links with which a person chooses a password."""

from typing import Any

from django.contrib.auth.models import User
from django.contrib.auth.tokens import PasswordResetTokenGenerator
from django.db.models import Q
from django.urls import reverse
from django.utils.http import urlsafe_base64_encode

from feids.models import Change


class ResetTokens(PasswordResetTokenGenerator):
    """A link dies when the person's roles change: an admin who kept one must not gain by it."""

    def _make_hash_value(self, user: Any, timestamp: int) -> str:
        roles = sorted(user.userobjectpermission_set.values_list("pk", flat=True))
        logged = Change.objects.filter(model=User._meta.label_lower, row_id=user.pk)
        # So that undoing a change brings no link back.
        endings = logged.filter(Q(after__has_key="is_active") | Q(action=Change.Action.REVOKED))
        standing = f"{roles}{user.is_superuser}{user.is_active}{endings.count() or ''}"
        return f"{super()._make_hash_value(user, timestamp)}{standing}"


def reset_path(person: User) -> str:
    key = urlsafe_base64_encode(str(person.pk).encode())
    return reverse("password_reset_confirm", args=[key, ResetTokens().make_token(person)])
