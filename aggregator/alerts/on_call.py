"""Who is on call, as a portfolio's admins enter them."""

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.alerts.models import OnCall
from aggregator.alerts.telling import notices_to, tell_on_call
from blockchain.locks import lock_until_commit
from feids.access.changes import Author, change_to, difference
from feids.models import Change
from feids.outbox.services import service_name
from timeseries.errors import ConflictError, InputError

MOST_ON_CALL = 20


@transaction.atomic
def add_on_call(person: OnCall, author: Author) -> None:
    lock_until_commit(f"on-call:{person.portfolio_id}")
    if person.portfolio.on_call.count() >= MOST_ON_CALL:
        raise ConflictError(_("At most %d can be on call.") % MOST_ON_CALL)
    try:
        if "://" in person.address:
            person.service = service_name(person.address)
        else:
            validate_email(person.address)
    except ValidationError:
        refusal = _("Give an email address, or an Apprise URL such as pover://USER_KEY@APP_TOKEN.")
        raise InputError(refusal, field="reached_at") from None
    if not (person.service or settings.CAN_SEND_EMAIL):
        refusal = _("No email can be sent until GRIDTENDER_SMTP_URL is set. Give an Apprise URL.")
        raise InputError(refusal, field="reached_at")
    person.save()
    if change := difference(person, author, None):
        change.save()


@transaction.atomic
def remove_on_call(person: OnCall, author: Author) -> None:
    change_to(person, author, Change.Action.RETIRED).save()
    notices_to(person).delete()
    person.delete()


@transaction.atomic
def send_test(person: OnCall) -> None:
    notices_to(person).filter(payload__alert=None).delete()
    tell_on_call(person, None)
