"""Which month a line counts in."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction

from aggregator.billing.reconciliation import reconcile
from aggregator.models import ClosedMonth, SettlementLine
from aggregator.settlement.statements import Statement
from feids.models import Portfolio
from feids.models.roles import Role
from tests.books import AUGUST, JULY, JUNE, amounts, award, close, correct, fresh, request_at
from timeseries.intervals import DAY, HOUR

pytestmark = pytest.mark.flat_loads


def test_a_meter_file_that_comes_after_the_months_end_counts_in_that_month(scene):
    site = scene.add_site("a", price="0.06")
    event = request_at(scene, datetime(2030, 6, 28, 17, tzinfo=UTC), -40)
    scene.deliver(event, a=None)
    scene.go_to(event.end + HOUR)
    scene.go_to(event.end + 2 * DAY)
    assert Statement(scene.dso, JUNE).totals["EUR"] < 0

    scene.go_to(datetime(2030, 7, 1, 9, tzinfo=UTC))
    correct(scene, event, site, 40)
    # 20 kWh, at 0.11067 and at 0.06.
    for party, amount in ((scene.dso, "2.21"), (site.customer, "1.20")):
        june = Statement(party, JUNE)
        assert (june.totals, june.is_closed) == ({"EUR": Decimal(amount)}, False)
        assert sum(line.delivered_kwh for line in june.lines) == 20
        assert not Statement(party, JULY).lines


def test_the_month_of_delivery_goes_by_the_portfolios_clock(scene):
    Portfolio.objects.update(timezone="Europe/Amsterdam")
    site = scene.add_site("a", price="0.06")
    scene.deliver(request_at(scene, datetime(2030, 6, 30, 22, tzinfo=UTC), -40))
    assert amounts(site.customer) == [("Jul", "1.20")]


def test_an_adjustment_goes_to_the_first_open_month(scene):
    site = scene.add_site("a", price="0.06", penalty_share=0)
    scene.deliver(event := scene.request(-40))
    close(scene, JUNE)
    scene.time.set(datetime(2030, 8, 5, tzinfo=UTC))
    correct(scene, event, site, 30)
    close(scene, JULY)
    correct(scene, event, site, 20)
    assert amounts(site.customer) == [("Jun", "1.20"), ("Jul", "-0.30"), ("Aug", "-0.30")]
    assert [line.is_adjustment for line in site.customer.lines.all()] == [False, True, True]
    assert Statement(site.customer, JULY).is_closed
    assert not Statement(site.customer, AUGUST).is_closed


def test_a_household_is_corrected_in_full_while_its_month_is_open(scene):
    site = scene.add_site("home", max_kw=20, price="0.06")
    scene.deliver(event := scene.request(-20))
    scene.time.advance(20 * DAY)
    correct(scene, event, site, 10)
    assert amounts(site.customer) == [("Jun", "0.60"), ("Jun", "-0.35")]


def test_postgresql_keeps_a_closed_month_as_it_is(scene):
    scene.add_site("a")
    scene.deliver(scene.request(-40))
    close(scene)
    copy = SettlementLine.objects.first()
    copy.pk = None
    for rewrite in (
        copy.save,
        lambda: SettlementLine.objects.update(month=JULY),
        lambda: ClosedMonth.objects.all().delete(),
    ):
        with pytest.raises(IntegrityError), transaction.atomic():
            rewrite()
    copy.month = JULY
    copy.save()


def test_months_that_midnight_closed_keep_their_amounts_through_the_upgrade(scene):
    Portfolio.objects.update(timezone="Europe/Amsterdam")
    site = scene.add_site("a", price="0.06", penalty_share=0)
    scene.deliver(event := scene.request(-40))
    award(site.customer.lines.get(), "1.00")
    scene.time.set(datetime(2030, 6, 30, 22, 30, tzinfo=UTC))
    with connection.cursor() as cursor:
        # As the earlier version stored an award: it settled nothing.
        cursor.execute("SET CONSTRAINTS ALL IMMEDIATE; SET session_replication_role = replica")
        cursor.execute("UPDATE aggregator_settlementline SET settles_at = NULL")
        cursor.execute("SET session_replication_role = origin; SET CONSTRAINTS ALL DEFERRED")
    correct(scene, event, site, 30)
    scene.time.set(datetime(2030, 9, 2, tzinfo=UTC))
    correct(scene, event, site, 20)
    connection.check_constraints()
    call_command("migrate", "aggregator", "0012", verbosity=0)
    call_command("migrate", verbosity=0)

    # By the month in which each was posted, in Amsterdam.
    stored = [("Jun", "1.20"), ("Jun", "1.00"), ("Jul", "-0.30"), ("Sep", "-0.30")]
    assert amounts(site.customer) == stored
    closed = ClosedMonth.objects.values_list("month", "entry_seq")
    assert [*closed] == [(AUGUST, None), (JULY, None), (JUNE, None)]
    correct(scene, event, site, 40)
    assert amounts(site.customer) == [*stored, ("Sep", "0.60")]
    assert [sheet.agrees for sheet in reconcile(fresh(scene), 2030)] == [True, True]
    admin = scene.browser(Role.ADMIN)
    assert admin.get("/months/").context["month"] == date(2030, 9, 1)
    assert "An earlier version" in admin.get("/months/", {"month": "2030-06"}).text
    issue = admin.post(
        f"/months/portfolios/{scene.portfolio.pk}/issue/", {"month": "2030-06"}, follow=True
    )
    assert "only for a month that a person has closed" in issue.text
