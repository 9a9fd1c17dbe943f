"""A contract's terms as they stood when an order was made. Later edits do not reach them."""

from decimal import Decimal
from typing import Any

from django.db import models

from aggregator.models.dso import DsoContract
from feids.models import Site, SiteContract
from feids.models.contract import SettlementRule


class SiteTermsField(models.JSONField):
    """Copies the terms from a new booking's contract, however the booking is stored."""

    def pre_save(self, booking: Any, add: bool) -> Any:
        if add and not getattr(booking, self.attname):
            contract = booking.contract
            terms = {
                "baseline_method": contract.baseline_method,
                "nominated_kw": contract.nominated_kw,
                **_shared_terms(contract),
                "never_owes": contract.is_never_owing,
                "availability_fee_per_kw_hour": str(contract.availability_fee_per_kw_hour),
                "is_invitation": contract.site.control == Site.Control.IMPLICIT,
            }
            if contract.settled_on_id:
                # Not its name, since terms can never change, and erasure must strike names out.
                terms["settled_on"] = contract.settled_on_id
            setattr(booking, self.attname, terms)
        return getattr(booking, self.attname)


def buyer_terms(contract: DsoContract, currency: str, *, is_per_interval: bool) -> dict[str, Any]:
    """With `is_per_interval`, the protocol of the request has its own way to settle."""
    imposed = {
        "settlement_rule": SettlementRule.PER_INTERVAL.value,
        "forgives_baseline_error": False,
    }
    return {
        "currency": currency,
        **_shared_terms(contract),
        "availability_fee_per_kw_hour": str(Decimal(contract.availability_fee_per_mw_hour) / 1000),
        "counts_energy": contract.counts_energy,
        **(imposed if is_per_interval else {}),
    }


def _shared_terms(contract: DsoContract | SiteContract) -> dict[str, Any]:
    return {
        "settlement_rule": str(contract.settlement_rule),
        "forgives_baseline_error": contract.forgives_baseline_error,
        "tolerance_share": str(contract.tolerance_share),
    }
