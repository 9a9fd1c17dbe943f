import io
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aggregator.register.bulk.exporting import export_portfolio
from aggregator.register.bulk.importing import import_portfolio
from aggregator.register.erasure import erase_customer
from feids.access.changes import COMMAND_LINE
from feids.models import LearnedMetering, Site
from feids.models.reading import Source
from feids.models.roles import Role
from feids.readings.deliveries import learn_metering
from feids.readings.metering import metering_of
from feids.readings.store import Batch, store_readings
from tests.scene import fields_named
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval

WEEK, AT_ONCE = 7 * DAY, timedelta(0)
QUARTER = 15 * MINUTE


class Meter:
    """Sends what it has measured since it last did. Learning runs after each delivery, or once."""

    def __init__(self, scene, is_watched):
        self.time, self.is_watched, self.sent_until = scene.time, is_watched, clock.now()
        reference = f"site-{Site.objects.count()}"
        customer = scene.portfolio.customers.create(reference=reference, name=reference)
        self.site = customer.sites.create(portfolio=scene.portfolio, reference=reference)

    def store(self, span, minutes=15, source=Source.GATEWAY, power_kw=1.0):
        starts = np.arange(span.start.timestamp(), span.end.timestamp(), 60 * minutes, np.int64)
        ones = np.ones(len(starts), np.int64)
        batch = Batch(self.site.pk * ones, starts, minutes * ones, power_kw * ones)
        store_readings(batch, source=source)
        if self.is_watched:
            learn_metering()

    def send(self, length, times=1, lag=AT_ONCE, **options):
        for _ in range(times):
            span = Interval(self.sent_until, self.sent_until + length)
            self.time.set(max(span.end + lag, clock.now()))
            self.store(span, **options)
            self.sent_until = span.end

    @property
    def metering(self):
        learn_metering()
        return metering_of([self.site.pk])[self.site.pk]

    @property
    def delay(self):
        return self.metering.delay, self.metering.delay_basis


@pytest.fixture(params=[True, False], ids=["as it goes", "afterwards"])
def meter(scene, request):
    return Meter(scene, request.param)


def test_a_site_with_no_readings_is_waited_for(meter):
    metering = meter.metering
    assert (metering.minutes, metering.delay, metering.is_live) == (15, WEEK, False)
    assert metering.minutes_basis == metering.delay_basis == "assumed"
    assert metering_of([]) == {}


@pytest.mark.parametrize(("source", "delay"), [(Source.FILE, WEEK), (Source.GATEWAY, AT_ONCE)])
def test_a_first_delivery_shows_the_interval_and_not_the_delay(meter, source, delay):
    meter.send(3 * DAY, lag=HOUR, minutes=30, source=source)
    assert meter.delay == (delay, "assumed")
    assert (meter.metering.minutes, meter.metering.minutes_basis) == (30, "learned")


@pytest.mark.parametrize(
    ("length", "lag", "source", "delay"),
    [
        (WEEK, 9 * HOUR, Source.FILE, WEEK + 9 * HOUR - QUARTER),
        (DAY, 6 * HOUR, Source.FILE, 30 * HOUR - QUARTER),
        (DAY, 2 * HOUR, Source.GATEWAY, 26 * HOUR - QUARTER),
        (QUARTER, 10 * MINUTE, Source.GATEWAY, 10 * MINUTE),
        (QUARTER, timedelta(seconds=4), Source.GATEWAY, AT_ONCE),
    ],
)
def test_the_delay_is_how_long_the_oldest_reading_waits(meter, length, lag, source, delay):
    meter.send(length, times=3, lag=lag, source=source)
    assert meter.delay == (delay, "learned")
    assert meter.metering.is_live == (length == QUARTER)


def test_files_that_skip_the_weekend_are_waited_for_over_it(meter):
    for _ in range(3):
        meter.send(3 * DAY, source=Source.FILE)
        meter.send(DAY, times=4, source=Source.FILE)
    assert meter.delay == (3 * DAY - QUARTER, "learned")


def test_history_says_nothing_however_it_is_cut_up(meter):
    meter.sent_until -= 20 * DAY
    for _ in range(20):
        meter.time.advance(20 * MINUTE)
        meter.send(DAY, source=Source.FILE)
    assert meter.delay == (WEEK, "assumed")


def test_files_that_end_long_ago_say_nothing(meter):
    meter.send(DAY, times=4, lag=20 * DAY, source=Source.FILE)
    assert meter.delay == (WEEK, "assumed")


def test_files_that_reach_far_back_say_nothing(scene):
    meter = Meter(scene, is_watched=True)
    meter.send(60 * DAY, times=3, minutes=60, source=Source.FILE)
    assert meter.delay == (WEEK, "assumed")


@pytest.mark.parametrize("before", [1, 12])
def test_one_backlog_leaves_a_gateway_live_though_it_comes_in_parts(meter, before):
    meter.send(QUARTER, times=before)
    meter.time.advance(2 * DAY)
    for _ in range(8):
        meter.time.advance(timedelta(seconds=5))
        meter.send(6 * HOUR)
        assert meter.metering.delay == AT_ONCE


def test_a_file_that_corrects_a_live_gateway_leaves_it_live(meter):
    for _ in range(3):
        meter.send(HOUR, times=24, minutes=60)
        meter.time.advance(MINUTE)
        yesterday = Interval(meter.sent_until - DAY, meter.sent_until - 3 * HOUR)
        meter.store(yesterday, minutes=30, source=Source.FILE, power_kw=1.1)
    assert (meter.delay, meter.metering.minutes) == ((AT_ONCE, "learned"), 60)


def test_it_follows_a_site_that_gets_a_gateway_and_loses_it(meter):
    meter.send(DAY, times=5, source=Source.FILE)
    meter.send(MINUTE, times=15, minutes=1)
    assert (meter.delay, meter.metering.minutes) == ((AT_ONCE, "learned"), 1)
    meter.send(DAY, source=Source.FILE)
    assert meter.metering.is_live
    meter.send(DAY, source=Source.FILE)
    assert (meter.delay, meter.metering.minutes) == ((DAY - QUARTER, "learned"), 15)


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([1, 5, 15, 30, 60]), st.integers(1, 100), st.integers(0, 3000))
def test_a_regular_meter_is_never_overdue_and_only_just(scene, minutes, readings, lag):
    scene.time.set(clock.now().replace(minute=0) + HOUR)
    meter, length = Meter(scene, is_watched=False), readings * minutes * MINUTE
    meter.send(length, times=3, lag=lag * MINUTE, minutes=minutes)
    due = meter.metering.next_due(meter.sent_until)
    meter.send(length, lag=lag * MINUTE, minutes=minutes)
    assert due == clock.now()


def test_what_an_admin_states_by_rest_comes_first(scene, meter):
    meter.send(QUARTER, times=3)
    api, url = scene.api(Role.ADMIN, scene.portfolio), f"/api/v1/sites/{meter.site.pk}/"
    assert api.patch(url, {"meter_delay_minutes": 2880}).status_code == 200
    assert (meter.delay, meter.metering.minutes_basis) == ((2 * DAY, "stated"), "learned")
    page = scene.browser(Role.VIEWER).get(f"/sites/{meter.site.pk}/").text
    assert "Up to 2\xa0days late" in page
    assert api.patch(url, {"meter_minutes": 30, "meter_delay_minutes": None}).status_code == 200
    assert (meter.delay, meter.metering.minutes) == ((AT_ONCE, "learned"), 30)
    for name, value in (("meter_minutes", 0), ("meter_minutes", 61), ("meter_delay_minutes", -1)):
        assert fields_named(api.patch(url, {name: value})) == [name]


def test_the_portfolio_file_states_it_and_the_export_keeps_it(scene):
    file = io.BytesIO(b"site,Meter interval in minutes,meter_delay_minutes\na,30,0\nb,,1440\n")
    assert import_portfolio(scene.portfolio, file, COMMAND_LINE).errors == []
    export_portfolio(scene.portfolio, file := io.BytesIO(), "csv")
    Site.objects.update(meter_minutes=None, meter_delay_minutes=None)
    import_portfolio(scene.portfolio, io.BytesIO(file.getvalue()), COMMAND_LINE)
    site_ids = list(Site.objects.values_list("pk", flat=True))
    a, b = map(metering_of(site_ids).get, site_ids)
    assert (a.minutes, a.delay, b.minutes, b.delay) == (30, AT_ONCE, 15, DAY)


def test_erasure_forgets_it(scene):
    meter = Meter(scene, is_watched=True)
    meter.send(QUARTER)
    assert LearnedMetering.objects.exists()
    erase_customer(meter.site.customer, COMMAND_LINE)
    assert not LearnedMetering.objects.exists()
