"""A person's authenticator app and recovery codes, kept by django-otp."""

from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Exists, QuerySet
from django.utils.translation import gettext as _
from django_otp.plugins.otp_static.models import StaticToken

from feids.access.changes import Author, change_to
from feids.access.endings import end_sign_ins
from feids.access.people import log_about
from feids.access.roles import grants_of
from feids.access.second_factor.models import Authenticator, RecoveryCodes, Requirement
from feids.models import Change, Portfolio
from timeseries.errors import InputError

RECOVERY_CODES = 8


def has_device(person: Any) -> bool:
    return _devices(person).exists()


def is_required_of(person: Any) -> bool:
    return _requirements(person).exists()


def needs_code(person: Any) -> bool:
    """Either of the two above, in one query: it is asked for every page."""
    needs = Exists(_devices(person)) | Exists(_requirements(person))
    return User.objects.filter(needs, pk=person.pk).exists()


def draft_device(person: User, known_id: int | None) -> Authenticator:
    """Its key is shown to one session alone: another gets a key of its own."""
    drafts = Authenticator.objects.filter(user=person, confirmed=False)
    if known := drafts.filter(pk=known_id or 0).first():
        return known
    drafts.delete()
    return Authenticator.objects.create(user=person, name="app", key="", confirmed=False)


def confirm_device(
    draft: Authenticator, code: str, author: Author, *, sparing: str | None
) -> list[str]:
    """It replaces any earlier one, whose sign-ins end. Returns codes that each work once."""
    _verify(Authenticator.objects.filter(pk=draft.pk), code)
    codes = [StaticToken.random_token() for _number in range(RECOVERY_CODES)]
    with transaction.atomic():
        _devices(draft.user).delete()
        RecoveryCodes.objects.filter(user=draft.user).delete()
        Authenticator.objects.filter(pk=draft.pk).update(confirmed=True)
        RecoveryCodes.objects.create(user=draft.user, name="recovery", unused=" ".join(codes))
        end_sign_ins(draft.user, sparing=sparing)
        _log(draft.user, author, "set up")
    return codes


def check_code(person: User, code: str) -> None:
    """Six digits come from the app; anything else is taken for a recovery code."""
    is_from_app = len(_bare(code)) == 6
    _verify(_devices(person) if is_from_app else RecoveryCodes.objects.filter(user=person), code)


@transaction.atomic
def remove_devices(person: User, author: Author, *, sparing: str | None = None) -> None:
    """The phone may be lost, and still signed in."""
    end_sign_ins(person, sparing=sparing)
    Authenticator.objects.filter(user=person).delete()
    RecoveryCodes.objects.filter(user=person).delete()
    _log(person, author, "removed")


@transaction.atomic
def set_requirement(portfolio: Portfolio, is_required: bool, author: Author) -> None:
    if is_required:
        is_changed = Requirement.objects.get_or_create(portfolio=portfolio)[1]
    else:
        is_changed = Requirement.objects.filter(portfolio=portfolio).delete()[0] > 0
    if is_changed:
        before, after = ({"requires_second_factor": v} for v in (not is_required, is_required))
        change_to(portfolio, author, Change.Action.CHANGED, before, after).save()


def _devices(person: Any) -> QuerySet[Authenticator]:
    return Authenticator.objects.filter(user=person, confirmed=True)


def _requirements(person: Any) -> QuerySet[Requirement]:
    if person.is_superuser:
        return Requirement.objects.all()
    held = [key for scopes in grants_of(person).values() for key in scopes.get("portfolio", ())]
    return Requirement.objects.filter(portfolio__in=held)


def _verify(devices: QuerySet[Any], code: str) -> None:
    # Locked, so that a code works once. Raising outside keeps the count of wrong tries.
    with transaction.atomic():
        device = devices.select_for_update().first()
        may_try = device is None or device.verify_is_allowed()[0]
        if device and may_try and device.verify_token(_bare(code)):
            return
    if not may_try:
        raise InputError(_("Wait a little after a wrong code, and try again."), field="code")
    raise InputError(_("This code is wrong, or has been used."), field="code")


def _bare(code: str) -> str:
    return "".join(code.split()).lower()


def _log(person: User, author: Author, what: str) -> None:
    log_about(person, person, author, Change.Action.CHANGED, {}, {"second_factor": what})
