"""What erasing a customer means for their money and their documents."""

from datetime import UTC
from typing import Any

from django.db.models import Max, Sum
from django.dispatch import receiver
from django.utils.translation import gettext as _

from aggregator.billing.balances import undocumented
from aggregator.billing.details import details_of
from aggregator.billing.models import Paper, PaymentRun
from aggregator.billing.models.document import UNPAID
from aggregator.settlement.periods import lock_books
from aggregator.signals import erasing_customer
from feids.models import Customer
from timeseries import clock
from timeseries.errors import ConflictError


@receiver(erasing_customer)
def refuse_while_owed(customer: Customer, **_signal: Any) -> None:
    """Their details go with them, and then they could be neither billed for nor paid."""
    lock_books(customer.portfolio_id)
    if waiting := customer.transfers.filter(run__state=PaymentRun.State.WAITING).first():
        message = _("%(run)s pays this customer. Mark it paid, or cancel it, first.")
        raise ConflictError(message % {"run": waiting.run})
    details = details_of(customer)
    if not (details.iban or details.self_billing_agreed_on):
        return
    paid_outside = customer.portfolio.closed_months.filter(entry_seq=None)
    since = paid_outside.aggregate(last=Max("month"))["last"]
    lines = customer.lines.filter(month__gt=since) if since else customer.lines.all()
    owed = undocumented(lines, "customer").aggregate(sum=Sum("amount", default=0))["sum"]
    owed += customer.documents.filter(UNPAID).aggregate(sum=Sum("gross", default=0))["sum"]
    if owed > 0:
        message = _(
            "This customer is still owed %s. Retire them, close the month and pay them first. "
            "If you settle up in another way, remove their bank account and their agreement to "
            "self-billing."
        )
        raise ConflictError(message % f"{owed:.2f}")


def destroy_expired() -> None:
    """The number and the amounts stay, under the customer's pseudonym."""
    Paper.objects.filter(
        document__customer__erased_at__isnull=False,
        document__kept_until__lt=clock.now().astimezone(UTC).date(),
    ).delete()
