"""Reading and saving a party's billing details. The change log gets a bank account only masked."""

from dataclasses import dataclass
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.billing.identifiers import bic_of, checked_bic, checked_iban, masked
from aggregator.billing.models import CustomerDetails, DsoDetails, OwnDetails
from aggregator.models import Dso
from aggregator.register.operations import lock_register
from feids.access.changes import Author, Values, change_to, difference, values_of
from feids.models import Change, Customer, Portfolio
from feids.models.reach import owner_of
from timeseries.errors import ConflictError

MODELS: dict[Any, Any] = {Portfolio: OwnDetails, Dso: DsoDetails, Customer: CustomerDetails}
LONGEST_HOLDER = 70


@dataclass(frozen=True)
class Account:
    holder: str = ""
    iban: str = ""
    bic: str = ""

    @classmethod
    def of(cls, details: Any) -> "Account":
        return cls(*(getattr(details, name, "") for name in ("account_holder", "iban", "bic")))


def details_of(party: Portfolio | Dso | Customer) -> Any:
    """Unsaved and blank for a party that has none yet."""
    stored = getattr(party, "billing", None)
    return stored or MODELS[type(party)](**{str(party._meta.model_name): party})


def set_account(details: Any, given: Account) -> None:
    """What is left blank stays, unless the IBAN is another: that starts afresh."""
    faults, values = {}, {}
    for name, check in (("iban", checked_iban), ("bic", checked_bic)):
        try:
            values[name] = getattr(given, name) and check(getattr(given, name))
        except ValidationError as error:
            faults[name] = error
    if len(given.holder) > LONGEST_HOLDER:
        faults["account_holder"] = ValidationError(_("Banks take at most 70 characters."))
    if faults:
        raise ValidationError(faults)
    if values["iban"] not in ("", details.iban):
        remove_account(details)
        details.iban = values["iban"]
    if not details.iban and (given.holder or given.bic):
        raise ValidationError({"iban": _("Give the IBAN too.")})
    details.account_holder = given.holder or details.account_holder
    details.bic = values["bic"] or details.bic
    # A payment file must name the payer's bank.
    if isinstance(details, OwnDetails) and details.iban and not details.bic:
        details.bic = bic_of(details.iban)
        if not details.bic:
            raise ValidationError({"bic": _("Give your bank's BIC too.")})


def remove_account(details: Any) -> None:
    details.account_holder = details.iban = details.bic = ""


@transaction.atomic
def save_details(details: Any, author: Author) -> None:
    lock_register(owner_of(details, "portfolio"))
    erased = Customer.objects.exclude(erased_at=None)
    if isinstance(details, CustomerDetails) and erased.filter(pk=details.customer_id).exists():
        raise ConflictError(_("This customer has been erased."))
    party = {str(details.party._meta.model_name): details.party}
    stored = type(details).objects.filter(**party).first()
    details.pk, details._state.adding = stored and stored.pk, stored is None
    details.save()
    if change := change_in(details, author, stored and values_of(stored), Account.of(stored)):
        change.save()


def change_in(details: Any, author: Author, before: Values | None, was: Account) -> Change | None:
    change, account = difference(details, author, before), Account.of(details)
    if account != was:
        change = change or change_to(details, author, Change.Action.CHANGED)
        change.after["bank account"] = masked(account.iban)
        if before:
            change.before["bank account"] = masked(was.iban)
    return change
