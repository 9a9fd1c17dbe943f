import numpy as np
import pytest
from django.core.management import call_command
from django.db import connection, transaction

from feids.access.changes import COMMAND_LINE
from feids.models import Change, Correction, Flag, Site
from feids.models.reading import Source
from feids.readings import spans, tasks
from feids.readings.feeding_in import able_to_feed_in
from feids.readings.latest import latest
from feids.readings.metered import metered, quarter_hours
from feids.readings.rollups import sums_at
from feids.readings.store import Batch, Counts, store_readings
from feids.readings.suspects import accept_readings
from feids.signals import readings_stored
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, MINUTE, Interval
from timeseries.quality import Quality

MEASURED, ESTIMATED, SUSPECT, MISSING = Quality
CODE = 16777.215


@pytest.fixture
def site(scene):
    return scene.add_site("a", history_days=0)


def span(first, stop, minutes=15):
    """Intervals, counted from ten days ago."""
    origin = clock.now() - 10 * DAY
    return Interval(origin + first * minutes * MINUTE, origin + stop * minutes * MINUTE)


def send(site, power_kw, at=0, quality=MEASURED, minutes=15, source=Source.GATEWAY, **more):
    ones = np.ones(len(power_kw), int)
    places = at + np.arange(len(ones)) if np.isscalar(at) else np.array(at)
    start = int(span(0, 1).start.timestamp()) + 60 * minutes * places
    batch = Batch(
        site.pk * ones, start, minutes * ones, 1.0 * ones * power_kw, quality=quality * ones, **more
    )
    return store_readings(batch, source=source)


def suspects(site):
    """Their places, which the rollups and the flags must bear out."""
    origin, rows = span(0, 1).start, site.readings.order_by("start")
    places = [(row.start - origin) // (15 * MINUTE) for row in rows if row.quality == SUSPECT]
    absent = np.isnan(quarter_hours([site.pk], span(0, len(rows)))[0])
    flags = site.flags.filter(kind="suspect").order_by("start")
    flagged = [q.start for flag in flags for q in Interval(flag.start, flag.end).split()]
    assert np.flatnonzero(absent).tolist() == places
    assert flagged == [span(place, place + 1).start for place in places]
    return places


def usual(count, mean_kw, seed=0):
    return (mean_kw * np.random.default_rng(seed).uniform(0.8, 1.2, count)).round(3)


def deliver_shuffled(site, power_kw, seed, **how):
    """In batches of any size and order, some of them twice."""
    random = np.random.default_rng(seed)
    places = random.permutation(len(power_kw)) if seed % 2 else np.arange(len(power_kw))
    batches = np.split(places, np.sort(random.choice(len(places), 8)))
    for index in [*random.permutation(len(batches)), *random.choice(len(batches), 3)]:
        send(site, power_kw[batches[index]], batches[index], **how)


@pytest.mark.parametrize("mean_kw", [0.3, 8, 90, 1000])
@pytest.mark.parametrize("codes", [[0], [47], [5, 6, 7, 30]])
def test_an_error_code_is_suspect_in_a_first_file_and_in_any_order(site, mean_kw, codes):
    power_kw = usual(48, mean_kw)
    power_kw[codes] = CODE
    for seed in range(4):
        with transaction.atomic():
            deliver_shuffled(site, power_kw, seed) if seed else send(site, power_kw)
            assert suspects(site) == codes
            transaction.set_rollback(True)


def test_an_error_code_that_comes_first_is_found_out_and_makes_news(site):
    news = []

    def listen(span, **_):
        news.append(span)

    send(site, [CODE])
    readings_stored.connect(listen)
    send(site, [0.4, 0.5, 0.3], at=1)
    assert (suspects(site), news) == ([0], [span(0, 4)])


def test_a_meter_that_shows_an_error_code_for_days_never_makes_it_true(site):
    send(site, usual(96, 5))
    for day in (1, 2, 3):
        send(site, [CODE] * 96, at=96 * day)
    assert suspects(site) == [*range(96, 384)]


@pytest.mark.parametrize(
    ("mean_kw", "unusual_kw"), [(0.2, 22), (0.2, -60), (300, 0), (300, -250), (300, 2500)]
)
def test_a_possible_value_is_not_suspect_for_being_unusual(site, mean_kw, unusual_kw):
    send(site, usual(200, mean_kw))
    send(site, [unusual_kw] * 2, at=200)
    assert suspects(site) == []


def test_a_new_load_far_past_all_before_proves_itself_by_moving(site):
    send(site, usual(96, 4))
    for place, power_kw in enumerate(usual(9, 300), start=96):
        assert suspects(site) == [*range(96, place)]
        send(site, [power_kw], at=place)
    assert suspects(site) == []
    send(site, [CODE], at=105)
    assert suspects(site) == [105]


def test_the_verdict_follows_the_sites_ratings(site):
    def rated(**ratings):
        Site.objects.update(**{"contracted_kw": None, "installed_kw": None} | ratings)
        tasks.check_recent_readings()
        return suspects(site)

    Site.objects.update(contracted_kw=17)
    send(site, [*usual(50, 3), 33, -35, 600])
    assert suspects(site) == [51, 52]
    assert rated(contracted_kw=400) == []
    assert rated(contracted_kw=3) == [50, 51, 52]
    assert rated(installed_kw=3) == rated() == [52]
    assert rated(installed_kw=400) == []


def test_a_suspect_value_is_absent_everywhere_until_it_is_accepted(site):
    send(site, [5] * 4, stored_kwh=np.full(4, 1.0))
    send(site, [900], at=4, stored_kwh=np.full(1, 2.0), generation_kw=np.full(1, 3.0))
    quarter = (site.pk * spans.TIMELINE + int(spans.minute_of(span(4, 5).start))) // 15

    def seen():
        whole, minute = span(4, 5), span(61, 62, minutes=1)
        last = latest([site.pk])[site.pk]
        return [
            *metered([site.pk], [whole, minute]).coverage[0],
            *metered([site.pk], [whole], "generation_kw").coverage[0],
            *sums_at(np.array([quarter]), "power_kw")[1],
            last.power_kw,
            last.stored_kwh,
        ]

    assert seen() == [0, 0, 0, 0, 5, 1]
    assert accept_readings(site, span(0, 9), COMMAND_LINE) == 1
    assert send(site, [900], at=4) == Counts(repeated=1)
    assert (seen(), suspects(site)) == ([1, 1, 1, 15, 900, 2], [])
    assert "900.000 kW" in str(Change.objects.get(site=site).before)
    with pytest.raises(InputError):
        accept_readings(site, span(0, 9), COMMAND_LINE)


def test_estimates_feed_baselines_but_prove_nothing(site):
    send(site, [10, 20], quality=ESTIMATED, generation_kw=np.full(2, 7.0))
    send(site, [40], minutes=5, generation_kw=np.ones(1))
    asked = [span(0, 1), span(1, 2), span(3, 7, minutes=1)]
    assert metered([site.pk], asked).power_kw.tolist() == [[20, 20, 25]]
    proof = metered([site.pk], asked, measured_only=True)
    np.testing.assert_equal(proof.power_kw, [[40, np.nan, 40]])
    assert proof.coverage[0] == pytest.approx([1 / 3, 0, 0.5], abs=1e-6)
    generation = metered([site.pk], asked, "generation_kw", measured_only=True)
    np.testing.assert_equal(generation.power_kw, [[1, np.nan, 1]])


@pytest.mark.parametrize("seed", range(12))
def test_each_minute_goes_to_the_best_reading_in_any_order_and_however_often(site, seed):
    random, sent = np.random.default_rng(seed), []
    best = np.full(120, MISSING.value)
    for quality in random.choice(4, 8):
        minutes = int(random.choice([1, 5, 15, 60]))
        place = int(random.integers(120 // minutes))
        sent.append(([1 + quality], place, quality, minutes))
        covered = slice(place * minutes, (place + 1) * minutes)
        best[covered] = np.minimum(best[covered], quality)
    for reading in sent:
        send(site, *reading)

    asked = [*span(0, 8).split(MINUTE), *span(0, 8).split()]
    for measured_only, worst in [(False, ESTIMATED), (True, MEASURED)]:
        by_minute = np.ma.masked_where(best > worst, 1.0 + best)
        expected = np.ma.concatenate([by_minute, by_minute.reshape(8, 15).mean(axis=1)])
        meter = metered([site.pk], asked, measured_only=measured_only)
        np.testing.assert_allclose(meter.power_kw[0], expected.filled(np.nan))
    flags = site.flags.filter(kind="suspect")
    assert sum((flag.end - flag.start) // MINUTE for flag in flags) == (best == SUSPECT).sum()


@pytest.mark.parametrize("worse", [([0], 0, ESTIMATED), ([0], 0, SUSPECT), ([CODE], 0)])
@pytest.mark.parametrize("is_late", [False, True])
def test_a_worse_reading_stays_on_record_and_destroys_nothing(site, worse, is_late):
    send(site, usual(20, 5), at=1)
    for reading in [([5], 0), worse] if is_late else [worse, ([5], 0)]:
        send(site, *reading)
    assert send(site, *worse) == send(site, [0], 0, MISSING) == Counts(repeated=1)
    assert metered([site.pk], [span(0, 1)], measured_only=True).power_kw == [[5]]
    assert [*Correction.objects.values_list("power_kw", "new_power_kw")] == [(worse[0][0], 5)]
    assert suspects(site) == []


def test_an_estimate_around_a_measured_minute_can_be_sent_again(site):
    send(site, [9], at=5, minutes=1)
    assert send(site, [2], quality=ESTIMATED) == Counts(corrected=1)
    assert send(site, [2], quality=ESTIMATED) == Counts(repeated=1)
    assert send(site, [2], quality=MEASURED) == Counts(corrected=1)


@pytest.mark.parametrize("seed", range(8))
def test_a_frozen_register_is_found_in_any_order_and_a_real_shed_is_not(site, seed):
    power_kw = usual(120, 40, seed)
    power_kw[10:14] = 0
    power_kw[30:70], power_kw[70] = 0, power_kw[30:71].sum()
    power_kw[90:92], power_kw[92] = 0, power_kw[90:93].sum()
    deliver_shuffled(site, power_kw, seed, from_register=True)
    assert suspects(site) == [*range(30, 71), 90, 91, 92]


def test_a_rebound_clears_what_looked_like_a_catch_up(site):
    send(site, [40, 41, 39, 40, 0, 0, 85], from_register=True)
    assert suspects(site) == [4, 5, 6]
    send(site, [75], at=7, from_register=True)
    assert suspects(site) == []


def test_a_frozen_file_leaves_the_gateways_readings_in_place(site):
    send(site, [41] * 8)
    send(site, [40, 40, 40, 40, 0, 0, 120, 40], source=Source.FILE, from_register=True)
    assert quarter_hours([site.pk], span(0, 8)).tolist() == [[40] * 4 + [41] * 3 + [40]]


def test_importing_a_register_again_finds_a_freeze_that_was_stored_as_plain_readings(site):
    for from_register in (False, True):
        send(site, [40, 40, 0, 0, 120, 40], source=Source.FILE, from_register=from_register)
    assert suspects(site) == [2, 3, 4]


def test_an_upgrade_keeps_every_reading_and_takes_impossible_ones_out_of_baselines(scene, site):
    power_kw = usual(96, 40)
    power_kw[[7, 50]] = CODE, 20_160
    # With room for them, they are stored as the release stored them.
    Site.objects.update(contracted_kw=50_000)
    send(site, power_kw)
    Site.objects.update(contracted_kw=None)
    send(exporter := scene.add_site("roof", history_days=0), [3, -2])
    # Here the migrations share one transaction, in which a deferred check would block the next.
    connection.cursor().execute("SET CONSTRAINTS ALL IMMEDIATE")
    call_command("migrate", "feids", "0007", verbosity=0)
    call_command("migrate", verbosity=0)

    assert [*site.readings.order_by("start").values_list("power_kw", flat=True)] == [*power_kw]
    assert able_to_feed_in() == {exporter.pk}
    assert suspects(site) == [7, 50]
    assert {flag.reason for flag in Flag.objects.all()} == {"impossible"}
