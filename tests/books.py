"""Billing details for a scene's parties, closing its months, and reading what comes out.

The account numbers are the IBAN registry's examples, and the VAT numbers python-stdnum's.
"""

import csv
import io
from datetime import date
from decimal import Decimal

import pypdfium2

from aggregator.billing.closing import close_month
from aggregator.billing.models import CustomerDetails, DsoDetails, OwnDetails
from aggregator.events.lifecycle import review
from aggregator.models import Review
from aggregator.settlement.disputes import decide_dispute, open_dispute
from aggregator.settlement.periods import span_of
from feids.models import Portfolio
from tests.scene import USUAL_KW
from timeseries import clock
from timeseries.intervals import DAY, HOUR, Interval

JUNE, JULY, AUGUST = (date(2030, month, 1) for month in (6, 7, 8))
OWN_IBAN, IBAN = "NL91ABNA0417164300", "DE89370400440532013000"
ADDRESS = {"street": "Kade 1", "postcode": "1000 AA", "town": "Amsterdam", "country": "NL"}
VAT_21 = {"vat": "rate", "vat_percent": Decimal(21), "tax_id": "NL004495445B01"}
HOUSEHOLD = {"vat": "not_registered", "self_billing_agreed_on": date(2030, 1, 2), "iban": IBAN}


def fresh(scene):
    return Portfolio.objects.get(pk=scene.portfolio.pk)


def give_details(scene, **by_customer):
    """The DSO pays 21%, and customers are households unless said otherwise."""
    own = {**ADDRESS, "tax_id": "NL002455799B11", "iban": OWN_IBAN, "bic": "ABNANL2A"}
    own["legal_name"] = "Flex B.V."
    OwnDetails.objects.update_or_create(portfolio_id=scene.portfolio.pk, defaults=own)
    DsoDetails.objects.update_or_create(dso_id=scene.dso.pk, defaults=ADDRESS | VAT_21)
    for key, reference in scene.portfolio.customers.values_list("pk", "reference"):
        values = ADDRESS | HOUSEHOLD | by_customer.get(reference, {})
        CustomerDetails.objects.update_or_create(customer_id=key, defaults=values)


def end_month(scene, month=JUNE):
    scene.time.set(max(clock.now(), span_of(month, fresh(scene).zone).end + HOUR))
    do_reviews()


def do_reviews():
    for event_id in [*Review.objects.order_by("pk").values_list("event", flat=True)]:
        review(event_id)


def close(scene, month=JUNE):
    end_month(scene, month)
    return close_month(fresh(scene), month, 0, "admin", despite_open_points=True)


def correct(scene, event, site, reduction_kw):
    """Of a flat site."""
    scene.meter(site, event.window, USUAL_KW - reduction_kw)
    do_reviews()
    scene.go_to(clock.now(), event)


def award(line, amount):
    dispute = open_dispute(line, "The meter was wrong")
    decide_dispute(dispute.pk, uphold=True, award=Decimal(amount), answer="Agreed", operator_id=0)


def request_at(scene, start, power_kw):
    """For half an hour, after a week in which every site drew as usual."""
    scene.go_to(start - 2 * HOUR)
    for site in scene.portfolio.sites.all():
        week = Interval(
            max(clock.now() - 7 * DAY, getattr(scene, "last_end", scene.window.end)), start
        )
        scene.meter(site, week)
    scene.last_end = start + HOUR / 2
    return scene.request(power_kw, Interval(start, scene.last_end))


def amounts(party):
    return [(f"{line.month:%b}", str(line.amount)) for line in party.lines.all()]


def text_in(pdf):
    """As PDFium, the reader in Chromium, extracts it."""
    pages = pypdfium2.PdfDocument(pdf)
    return " ".join(" ".join(page.get_textpage().get_text_range() for page in pages).split())


def rows_in(answer):
    return [*csv.DictReader(io.StringIO(answer.getvalue().decode("utf-8-sig")))]
