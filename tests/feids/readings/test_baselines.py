from datetime import UTC, date, datetime

import pytest

from aggregator.models import SettlementLine
from feids.forecasts.baselines import site_baselines
from feids.models import Portfolio, SiteForecast
from feids.models.roles import Role
from tests.forecasts import issue
from tests.scene import USUAL_KW
from timeseries import clock
from timeseries.baselines import Method
from timeseries.intervals import DAY, HOUR, Interval


def baseline_of(site, window):
    (result,) = site_baselines(Portfolio.objects.get(), [site.contracts.get()], window.split())
    return result


@pytest.mark.flat_loads
def test_event_days_holidays_and_weekends_are_skipped(scene):
    Portfolio.objects.update(country="NL")
    site = scene.add_site("a", history_days=20)
    scene.deliver(scene.request(-50))
    result = baseline_of(site, Interval(scene.window.start + DAY, scene.window.end + DAY))
    # The tenth of June 2030 is Whit Monday.
    assert [*result.verdicts().items()][:4] == [
        (date(2030, 6, 12), "event"),
        (date(2030, 6, 11), "used"),
        (date(2030, 6, 10), "holiday"),
        (date(2030, 6, 7), "used"),
    ]
    assert [*result.power_kw] == [USUAL_KW] * 2


@pytest.mark.flat_loads
def test_like_days_follow_the_local_clock_across_its_change(scene):
    Portfolio.objects.update(timezone="Europe/Berlin")
    scene.time.set(start := datetime(2030, 4, 1, 16, tzinfo=UTC))
    site = scene.add_site("a", history_days=14)
    for ago in range(2, 15):
        # 18:00 in Berlin was an hour later, in UTC, before the last Sunday of March.
        scene.meter(site, Interval(start - ago * DAY + HOUR, start - ago * DAY + 2 * HOUR), 300)
    assert [*baseline_of(site, Interval(start, start + HOUR)).power_kw] == [300] * 4


@pytest.mark.flat_loads
def test_load_inflated_before_an_event_is_capped_and_flagged(scene):
    site = scene.add_site("a", baseline_method="mean_of_10")
    event = scene.request(-20)
    scene.time.set(event.start)
    scene.meter(site, Interval(event.start - 4 * HOUR, event.start), 2 * USUAL_KW)
    scene.deliver(event)
    assert event.bookings.get().baseline.power_kw == (120, 120)
    viewer = scene.browser(Role.VIEWER)
    assert b"casts doubt on its baseline" in viewer.get(event.get_absolute_url()).content
    flagged = viewer.get(f"/events/{event.pk}/sites/", {"remark": "suspicious"})
    assert len(flagged.context["table"].rows) == 1


@pytest.mark.flat_loads
def test_the_forecast_is_frozen_at_dispatch(scene):
    site = scene.add_site("a", baseline_method="forecast")
    issue(site, scene.window, 90)
    event = scene.request(-20)
    scene.time.advance(HOUR)
    issue(site, scene.window, 500)
    scene.go_to(event.start)
    SiteForecast.objects.all().delete()
    scene.deliver(event)
    # The meter shows 80 kW, for half an hour.
    assert SettlementLine.objects.get(customer=site.customer).delivered_kwh == 5


@pytest.mark.flat_loads
def test_a_sites_page_shows_each_methods_error_on_days_without_events(scene):
    site = scene.add_site("a", history_days=20, nominated_kw=110)
    scene.deliver(scene.request(-50))
    scene.time.set(clock.now() + DAY)
    page = scene.browser(Role.VIEWER).get(f"/sites/{site.pk}/baseline/", {"hour": 14, "hours": 1})
    errors = dict(page.context["errors"])
    assert errors[Method.MEAN_OF_10].rrmse_percent == 0
    assert errors[Method.NOMINATED].bias_percent == pytest.approx(10)
    assert (errors[Method.NOMINATED].windows, errors[Method.FORECAST]) == (20, None)


@pytest.mark.parametrize(
    ("zone", "country", "day", "is_off"),
    [
        ("Europe/Amsterdam", "", date(2030, 12, 25), True),
        ("America/Los_Angeles", "", date(2030, 7, 4), True),
        ("Europe/Amsterdam", "", date(2030, 7, 4), False),
        ("Europe/Berlin", "NL", date(2030, 10, 3), False),  # the Day of German Unity
        ("UTC", "", date(2030, 12, 25), False),
    ],
)
def test_a_shop_is_not_paid_for_being_shut_on_a_holiday(scene, zone, country, day, is_off):
    Portfolio.objects.update(timezone=zone, country=country)
    scene.time.set(start := datetime(day.year, day.month, day.day, 18, tzinfo=UTC))
    site = scene.add_site("shop", history_days=0)
    for ago in range(1, 15):
        span = Interval(start - ago * DAY, start - ago * DAY + HOUR)
        scene.meter(site, span, 5 if span.start.weekday() >= 5 else 60)
    assert [*baseline_of(site, Interval(start, start + HOUR)).power_kw] == [5 if is_off else 60] * 4
