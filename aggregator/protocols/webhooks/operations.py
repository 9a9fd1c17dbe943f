"""What a DSO does to its webhooks over REST, and an admin in the console."""

from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.protocols.webhooks.models import Webhook, new_secret
from aggregator.protocols.webhooks.sending import announce, deliveries_to
from blockchain.locks import lock_until_commit
from feids.access.changes import Author, change_to, difference, values_of
from feids.models import Change
from timeseries import clock
from timeseries.errors import ConflictError

MOST_WEBHOOKS = 5
TEST = "webhook.test"


@transaction.atomic
def save_webhook(webhook: Webhook, author: Author, *, by_admin: bool) -> None:
    lock_until_commit(f"webhooks:{webhook.portfolio_id}")
    siblings = Webhook.objects.filter(portfolio=webhook.portfolio_id, dso=webhook.dso)
    stored = siblings.filter(pk=webhook.pk).first()
    if stored is None and siblings.count() >= MOST_WEBHOOKS:
        raise ConflictError(_("There can be at most %d webhooks.") % MOST_WEBHOOKS)
    if not by_admin:
        # An admin allowed one address, and not whichever the DSO puts in its place.
        webhook.allow_private = bool(stored and stored.allow_private and stored.url == webhook.url)
    before = values_of(stored) if stored else None
    webhook.secret = webhook.secret or new_secret()
    webhook.save(update_fields=before and list(before))
    if change := difference(webhook, author, before):
        change.save()


@transaction.atomic
def renew_secret(webhook: Webhook, author: Author) -> None:
    webhook.former_secret, webhook.secret = webhook.secret, new_secret()
    webhook.renewed_at = clock.now()
    webhook.save(update_fields=["former_secret", "secret", "renewed_at"])
    change_to(webhook, author, Change.Action.CHANGED, after={"secret": "renewed"}).save()


@transaction.atomic
def remove_webhook(webhook: Webhook, author: Author) -> None:
    change_to(webhook, author, Change.Action.RETIRED).save()
    webhook.delete()


@transaction.atomic
def send_test(webhook: Webhook) -> None:
    if not webhook.is_active:
        raise ConflictError(_("The webhook is switched off."), field="is_active")
    waiting = deliveries_to(webhook).filter(payload__news__type=TEST, due_at__isnull=False)
    if waiting.filter(attempts=0).exists():
        return
    waiting.update(due_at=None)
    announce([webhook], TEST, {})
