"""A closed month with its documents and a payment run, on simulated details.

Import this only once Django is set up.
"""

from datetime import date
from decimal import Decimal

from aggregator.billing.closing import close_month
from aggregator.billing.models import CustomerDetails, DsoDetails, OwnDetails, Vat
from aggregator.billing.payments import start_runs
from aggregator.billing.readiness import first_open_month
from aggregator.settlement.periods import span_of, today_in
from feids.models import Portfolio
from timeseries import clock

ADDRESS = {"street": "Simulated street 1", "town": "Simulated town", "country": "NL"}
# The IBAN registry's example for the Netherlands.
ACCOUNT = {"iban": "NL91ABNA0417164300", "bic": "ABNANL2A"}


def close_books(portfolio: Portfolio) -> None:
    """The first month with lines, on a clock that is set to its end."""
    OwnDetails.objects.create(
        portfolio=portfolio,
        legal_name="Simulated aggregator",
        tax_id="simulated",
        minimum_payment=0,
        **ADDRESS,
        **ACCOUNT,
    )
    taxed = {"tax_id": "simulated", "vat": Vat.RATE, "vat_percent": Decimal(21), **ADDRESS}
    DsoDetails.objects.bulk_create(DsoDetails(dso=dso, **taxed) for dso in portfolio.dsos.all())
    CustomerDetails.objects.bulk_create(
        CustomerDetails(customer=each, self_billing_agreed_on=date(2020, 1, 1), **taxed, **ACCOUNT)
        for each in portfolio.customers.all()
    )
    portfolio = Portfolio.objects.get(pk=portfolio.pk)
    month = first_open_month(portfolio)
    with clock.using(clock.Clock.starting_at(span_of(month, portfolio.zone).end, speed=0)):
        close_month(portfolio, month, 0, "simulated", despite_open_points=True)
        start_runs(portfolio, today_in(portfolio), 0)
