"""What documents and payments need to know of each party. It may be saved while incomplete."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from django.core.exceptions import ValidationError
from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.billing.identifiers import checked_country, checked_tax_id, masked
from aggregator.billing.lettering import tidy, unprintable
from aggregator.models import Dso
from aggregator.settlement.periods import today_in
from feids.fields import between
from feids.models import Customer, Portfolio
from feids.models.reach import reached_through
from feids.sealed import SealedField

PRINTED = ("legal_name", "street", "postcode", "town", "tax_id")


class Vat(models.TextChoices):
    RATE = "rate", _("Charged at a rate")
    REVERSE_CHARGE = "reverse_charge", _("Reverse charge")
    NOT_REGISTERED = "not_registered", _("The supplier is not registered")


class Details(models.Model):
    legal_name = models.CharField(
        max_length=200, blank=True, help_text=_("Leave blank to use the record's own name.")
    )
    street = models.CharField(_("street and number"), max_length=70, blank=True)
    postcode = models.CharField(max_length=16, blank=True)
    town = models.CharField(max_length=35, blank=True)
    country = models.CharField(max_length=60, blank=True, help_text=_("Its code, like NL."))
    tax_id = models.CharField(
        max_length=40,
        blank=True,
        help_text=_("The VAT number with its country's letters, or else the tax number."),
    )

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return str(self.party)

    def get_absolute_url(self) -> str:
        return reverse(f"{self.party._meta.model_name}-billing", args=[self.party.pk])

    @property
    def party(self) -> Any:
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self.legal_name or self.party.name

    @property
    def missing(self) -> list[str]:
        """What stands in the way of a document, in words."""
        return [str(what) for what, is_there in self._needs() if not is_there]

    def _needs(self) -> Iterator[tuple[Any, Any]]:
        yield _("a legal name in Latin, Greek or Cyrillic"), not unprintable(self.name)
        yield _("address"), self.street and self.town and self.country
        yield _("tax id"), self.tax_id or not self._needs_tax_id()

    def _needs_tax_id(self) -> bool:
        return True

    def clean(self) -> None:
        for name in PRINTED:
            setattr(self, name, tidy(getattr(self, name)))
            if letter := unprintable(getattr(self, name)):
                message = _("“%s” cannot be printed. Use Latin, Greek or Cyrillic letters.")
                raise ValidationError({name: message % letter})
        self._spell("country", checked_country)
        self._spell("tax_id", lambda text: checked_tax_id(text, self.country))

    def _spell(self, name: str, check: Any) -> None:
        try:
            setattr(self, name, getattr(self, name) and check(getattr(self, name)))
        except ValidationError as error:
            raise ValidationError({name: error}) from None


class TradingDetails(Details):
    vat = models.CharField(_("VAT"), max_length=20, choices=Vat, blank=True)
    vat_percent = models.DecimalField(
        _("VAT rate in percent"),
        max_digits=4,
        decimal_places=2,
        null=True,
        blank=True,
        validators=between(0, 50),
    )
    payment_days = models.PositiveSmallIntegerField(
        _("days to pay"), default=30, validators=between(0, 365)
    )

    class Meta:
        abstract = True

    def _needs(self) -> Iterator[tuple[Any, Any]]:
        yield from super()._needs()
        yield _("how VAT applies"), self.vat

    def clean(self) -> None:
        super().clean()
        if self.vat == Vat.RATE and self.vat_percent is None:
            raise ValidationError({"vat_percent": _("Give the rate.")})
        if self.vat != Vat.RATE and self.vat_percent is not None:
            raise ValidationError({"vat_percent": _("Leave this blank, or charge VAT at a rate.")})
        # A spreadsheet stores a cell that shows 21% as 0.21.
        if self.vat_percent and self.vat_percent < 1:
            raise ValidationError({"vat_percent": _("Give it in percent: 21 for 21%.")})


class BankAccount(models.Model):
    """Not editable, so that no form, page or change log takes it up by itself."""

    account_holder = SealedField(blank=True, editable=False)
    iban = SealedField(blank=True, editable=False)
    bic = SealedField(blank=True, editable=False)

    class Meta:
        abstract = True

    @property
    def masked_iban(self) -> str:
        return masked(self.iban)


def _account(label: Any, default: str) -> models.CharField:
    return models.CharField(label, max_length=40, default=default)


@reached_through(portfolio="portfolio")
class OwnDetails(Details, BankAccount):
    """The aggregator's, for one portfolio."""

    portfolio = models.OneToOneField(Portfolio, models.CASCADE, related_name="billing")
    minimum_payment = models.DecimalField(
        max_digits=8,
        decimal_places=2,
        default=Decimal("1.00"),
        validators=between(0, 10_000),
        help_text=_("A customer's smaller balance carries over to the next payment run."),
    )
    retention_years = models.PositiveSmallIntegerField(
        _("years to keep documents"),
        default=10,
        validators=between(1, 30),
        help_text=_("From the end of their year of issue, even if their customer is erased."),
    )
    receivables_account = _account(_("journal: receivables"), "Receivables")
    payables_account = _account(_("journal: payables"), "Payables")
    revenue_account = _account(_("journal: revenue"), "Flexibility sold")
    costs_account = _account(_("journal: costs"), "Flexibility bought")
    output_vat_account = _account(_("journal: output VAT"), "Output VAT")
    input_vat_account = _account(_("journal: input VAT"), "Input VAT")
    bank_account = _account(_("journal: bank"), "Bank")

    class Meta:
        verbose_name = verbose_name_plural = "billing details"

    @property
    def party(self) -> Portfolio:
        return self.portfolio

    def _needs(self) -> Iterator[tuple[Any, Any]]:
        # A portfolio's name is seldom that of its company.
        yield _("legal name"), self.legal_name
        yield from super()._needs()
        yield _("bank account"), self.iban


@reached_through(portfolio="dso__portfolio")
class DsoDetails(TradingDetails):
    dso = models.OneToOneField(Dso, models.CASCADE, related_name="billing")

    class Meta:
        verbose_name = verbose_name_plural = "billing details"

    @property
    def party(self) -> Dso:
        return self.dso


@reached_through(portfolio="customer__portfolio", customer="customer")
class CustomerDetails(TradingDetails, BankAccount):
    customer = models.OneToOneField(Customer, models.CASCADE, related_name="billing")
    self_billing_agreed_on = models.DateField(
        _("self-billing agreed on"),
        null=True,
        blank=True,
        help_text=_("The day on which they agreed that you issue their invoices."),
    )
    self_billing_evidence = models.CharField(
        _("where that is recorded"),
        max_length=200,
        blank=True,
        help_text=_("Such as a clause of their contract."),
    )

    class Meta:
        verbose_name = verbose_name_plural = "billing details"

    @property
    def party(self) -> Customer:
        return self.customer

    def _needs_tax_id(self) -> bool:
        return self.vat in (Vat.RATE, Vat.REVERSE_CHARGE)

    def _needs(self) -> Iterator[tuple[Any, Any]]:
        yield from super()._needs()
        yield _("agreement to self-billing"), self.self_billing_agreed_on

    def clean(self) -> None:
        super().clean()
        agreed_on = self.self_billing_agreed_on
        if agreed_on and agreed_on > today_in(self.customer.portfolio):
            raise ValidationError({"self_billing_agreed_on": _("This day has not come yet.")})
