"""A contract's terms as they stood when an order was made. Later edits do not reach them."""

from decimal import Decimal
from typing import Any

from django.db import models

from aggregator.models.dso import DsoContract
from feids.models import Site


class SiteTermsField(models.JSONField):
    """Copies the terms from a new booking's contract, however the booking is stored."""

    def pre_save(self, booking: Any, add: bool) -> Any:
        if add and not getattr(booking, self.attname):
            contract = booking.contract
            terms = {
                "baseline_method": contract.baseline_method,
                "nominated_kw": contract.nominated_kw,
                "tolerance_share": str(contract.tolerance_share),
                "availability_fee_per_kw_hour": str(contract.availability_fee_per_kw_hour),
                "is_invitation": contract.site.control == Site.Control.IMPLICIT,
            }
            setattr(booking, self.attname, terms)
        return getattr(booking, self.attname)


def buyer_terms(contract: DsoContract, currency: str) -> dict[str, Any]:
    return {
        "currency": currency,
        "tolerance_share": str(contract.tolerance_share),
        "availability_fee_per_kw_hour": str(Decimal(contract.availability_fee_per_mw_hour) / 1000),
        "counts_energy": contract.counts_energy,
    }
