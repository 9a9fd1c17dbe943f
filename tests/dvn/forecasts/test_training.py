from dataclasses import replace
from io import StringIO

import numpy as np
import pytest
from django.core.management import call_command

from dvn.forecasts.fitting import fit_next
from feids.forecasts.generation import forecast_generation, pv_system
from feids.forecasts.history import load_panel, midnight
from feids.forecasts.training import load_model, train_load, train_pv
from feids.models import FittedModel, Site, SiteForecast
from feids.models.roles import Role
from feids.readings.conditions import store_conditions, weather
from tests.forecasts import add_habitual_site, last_days, record, run_jobs
from timeseries import clock
from timeseries.forecasting.pv.physical import simulate
from timeseries.intervals import DAY, MINUTE, Interval


def outcomes():
    return list(FittedModel.objects.order_by("pk").values_list("outcome", flat=True))


def test_the_nightly_fit_puts_models_in_use_and_forecasts_with_them(scene):
    add_habitual_site(scene, "a", days=12, node=scene.portfolio.nodes.create(name="North"))
    assert run_jobs() == ["day_ahead", "two_hours", "fit"]
    scene.time.advance(2 * MINUTE)
    # The hourly forecast does not wait for the other three models.
    assert (outcomes(), run_jobs()) == (["in_use"], ["two_hours", "fit"])
    call_command("forecast", "--fit", stdout=StringIO())
    assert outcomes() == ["in_use"] * 4
    assert SiteForecast.objects.filter(horizon="day_ahead").latest("issued_at").fallbacks == []
    assert not fit_next(scene.portfolio)
    table = scene.browser(Role.VIEWER).get("/forecasts/models/?export=csv").getvalue().decode()
    assert table.count("in_use") == 4


def test_a_model_replaces_the_one_in_use_only_by_beating_it(scene):
    site, portfolio = add_habitual_site(scene, "a", days=19), scene.portfolio

    def train(until):
        panel = load_panel(portfolio, [site.pk], Interval(last_days(20).start, until))
        return train_load(portfolio, "sites", "day_ahead", until, lambda: panel)

    today = midnight(portfolio, clock.now())
    scene.time.advance(-7 * DAY)
    assert train(today - 7 * DAY)
    scene.time.advance(7 * DAY)
    # The challenger learns from the same days, and so can only tie.
    assert (train(today), train(today)) == (True, False)
    assert outcomes() == ["in_use", "lost"]

    FittedModel.objects.filter(outcome="lost").delete()
    sound = load_model(portfolio, "sites", "day_ahead")
    skewed = replace(sound.blend, coefficients=sound.blend.coefficients + 1)
    FittedModel.objects.update(document=replace(sound, blend=skewed).to_json())
    assert train(today)
    assert outcomes() == ["replaced", "in_use"]
    winner = FittedModel.objects.first()
    assert winner.scores["wape_percent"] < winner.rival_scores["wape_percent"]


def test_a_shaded_roof_learns_its_correction_from_metered_generation(scene):
    scene.add_site("a", history_days=0)
    Site.objects.update(latitude=52, longitude=0)
    site, past, today = Site.objects.get(), last_days(20), midnight(scene.portfolio, clock.now())
    roof = site.assets.create(reference="roof", kind="pv", rated_kw=10)
    hours = np.arange(24 * 23)
    sky = {"cloud_cover": (0.4 + np.sin(hours / 5.3)).clip(0, 1)}
    starts = int(past.start.timestamp()) + 3600 * hours
    store_conditions(scene.portfolio.pk, starts, np.full(len(hours), 60), sky)

    def shaded_kw(span):
        return 0.7 * simulate(pv_system(roof), weather(scene.portfolio.pk, span)).generation_kw

    record(site, past, 5 - shaded_kw(past), generation_kw=shaded_kw(past))
    assert (train_pv(scene.portfolio, today), train_pv(scene.portfolio, today)) == (True, False)
    ahead = Interval(today, today + 2 * DAY)
    found = forecast_generation(scene.portfolio, [site.pk], ahead)
    assert found.power_kw.sum() == pytest.approx(shaded_kw(ahead).sum(), rel=0.05)
    assert found.fallbacks == [set()]
