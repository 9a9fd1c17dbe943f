from decimal import Decimal

import pytest
from django.core import mail

from aggregator.events.lifecycle import review
from aggregator.events.requests import cancel_request
from aggregator.settlement.closing import ask_for_reviews
from aggregator.settlement.disputes import decide_dispute
from feids.models import Customer, Outgoing, Site
from tests.portal import Portal, amend
from tests.running import Running, empty_outbox
from timeseries.intervals import HOUR, MINUTE, Interval

pytestmark = pytest.mark.flat_loads
AT = "at 2030-06-12 14:00 UTC"


@pytest.fixture
def site(scene, settings):
    settings.CAN_SEND_EMAIL, settings.PUBLIC_URL = True, "https://flex.example"
    scene.window = Interval(scene.window.start, scene.window.start + HOUR)
    site = scene.add_site("a", price="0.04", availability_fee_per_kw_hour="0.01")
    Customer.objects.update(email="a@example.org")
    return site


def sent():
    """The subjects, since the last look."""
    mail.outbox.clear()
    empty_outbox()
    return [each.subject.replace("\N{NO-BREAK SPACE}", " ") for each in mail.outbox]


@pytest.mark.parametrize(
    ("choice", "control", "count"),
    [
        (None, "explicit", 0),
        (None, "implicit", 1),
        ("invitations", "explicit", 0),
        ("invitations", "implicit", 1),
        ("all", "explicit", 1),
        ("none", "implicit", 0),
    ],
)
def test_only_invitations_are_mailed_unless_the_customer_chooses(
    scene, site, choice, control, count
):
    Site.objects.update(control=control)
    scene.set_terms(must_deliver=True)
    if choice:
        Portal(scene, site).choose_mail(choice)
    event = scene.request(-10)
    assert (event.status, len(sent())) == ("scheduled", count)
    scene.deliver(event)
    assert sent() == []


def test_an_event_its_amendment_and_its_cancellation_are_one_email_each(scene, site):
    Portal(scene, site).choose_mail("all")
    event = scene.request(-40)
    assert sent() == [f"Your site takes part in an event {AT}"]
    [email] = mail.outbox
    assert (email.to, "https://flex.example/portal/" in email.body) == (["a@example.org"], True)
    assert "you earn 2.00\N{NO-BREAK SPACE}EUR" in email.body
    amend(scene, event, power_kw=-30)
    amend(scene, event, power_kw=-20)
    assert sent() == [f"Changed: Your site takes part in an event {AT}"]
    assert "20.0\N{NO-BREAK SPACE}kW less" in mail.outbox[0].body
    amend(scene, event, power_kw=-10, is_sent=False)
    sent()
    cancel_request(event.pk)
    assert sent() == [f"Cancelled: your part in the event {AT}"]


def test_nothing_is_mailed_after_a_no_to_the_event_or_to_emails(scene, site):
    customer = Portal(scene, site)
    customer.choose_mail("all")
    event = scene.request(-40)
    customer.answer(site.setpoints.get(), "out")
    cancel_request(event.pk)
    assert sent() == []
    scene.request(-40, Interval(event.end, event.end + HOUR))
    customer.choose_mail("none")
    assert (Outgoing.objects.exclude(due_at=None).count(), sent()) == (1, [])


def test_standby_is_told_and_so_is_its_call(scene, site):
    scene.add_site("cheap", price="0.01")
    Portal(scene, site).choose_mail("all")
    event = scene.request(-30)
    assert sent() == [f"On standby {AT}"]
    assert "Standing by earns 0.30\N{NO-BREAK SPACE}EUR" in mail.outbox[0].body
    Running(scene, event, gives={"cheap": 0}).minutes(6)
    assert [each.subject[:20] for each in mail.outbox[1:]] == ["Your site takes part"]


def test_a_payment_is_mailed_when_it_is_final_and_again_only_if_it_changes(scene, site):
    Portal(scene, site).choose_mail("none", payments="on")
    event = scene.request(-40)
    scene.go_to(event.start)
    scene.meter(site, Interval(event.start, event.end - 15 * MINUTE), power_kw=60)
    scene.go_to(event.end + 20 * MINUTE, event)
    assert (event.settlement.is_final, sent()) == (False, [])
    scene.meter(site, Interval(event.end - 15 * MINUTE, event.end), power_kw=60)
    review(event.pk)
    assert sent() == [f"2.00 EUR for the event {AT}"]
    ask_for_reviews([site.pk], event.window)
    review(event.pk)
    assert sent() == []
    dispute = site.customer.lines.first().disputes.create(reason="We gave more.")
    decide_dispute(dispute.pk, uphold=True, award=Decimal(3), answer="Yes.", operator_id=1)
    total = sum(line.amount for line in site.customer.lines.all())
    assert sent() == [f"Corrected: {total} EUR for the event {AT}"]
    assert "replaces the 2.00" in mail.outbox[0].body


def test_choosing_payments_brings_no_news_of_old_events(scene, site):
    scene.deliver(event := scene.request(-40))
    scene.time.advance(HOUR)
    Portal(scene, site).choose_mail("none", payments="on")
    ask_for_reviews([site.pk], event.window)
    review(event.pk)
    assert sent() == []
