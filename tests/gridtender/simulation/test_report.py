import re
from datetime import time
from decimal import Decimal

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.planning.firm import FirmOffer
from gridtender.simulation.rehearsal.drawings import bar_chart
from gridtender.simulation.rehearsal.proof import GroupProof, Proof, site_proof
from gridtender.simulation.rehearsal.report import report_html
from tests.rehearsals import event, refused, rehearsal, season, site

MARKUP = "<script>alert(1)</script>"


def text_of(html):
    return " ".join(re.sub(r"<style.*</style>|<[^>]*>", " ", html, flags=re.S).split())


def in_full(sites=None, **terms):
    power_kw = np.full((12, 48), np.nan)
    power_kw[0], power_kw[1], power_kw[1, [0, 35]] = 60.09, 70, (30, 40)
    idle = [event(n, true_kwh=0, settled_kwh=8, measured_kwh=8) for n in range(4)]
    events = [event(0), event(1, true_kwh=90, settled_kwh=70), refused(2, MARKUP), event(3)]
    return rehearsal(
        season(events, sites, **terms),
        other_seeds=(season(seed=1), season([event(revenue=Decimal(11))], seed=2)),
        placebo=season(idle, sites, is_placebo=True),
        firm_offer=FirmOffer(power_kw, np.array([21, 19, *[0] * 10])),
        warnings=(MARKUP,),
    )


def test_it_leads_with_the_three_answers_and_says_what_is_simulated():
    lead, rest = text_of(report_html(in_full())).split("What to change")
    for answer in (
        "firmly offer? 50.0 kW",
        "from 40.0 kW to 60.1 kW",
        "earn? 27.00 EUR",
        "from −10.00 EUR to 36.00 EUR",
        "breaks even at 210.00 EUR per MWh",
        "prove it? Yes",
        "gave 97 % of the order, and the DSO was billed for 90 %",
        "billed for 8 %",
        "none of these events took place",
        "There is no grid check",
    ):
        assert answer in lead
    assert "17:30 60.0 40.0" in rest
    assert "2030-01-11 17:00 CET 100.0 90.0 70.0" in rest
    assert "Not accepted &lt;script&gt;" in rest
    assert "too few days of readings for March, April" in rest


def test_a_window_may_pass_midnight():
    night = in_full(starts_at=time(23, 45), ends_at=time(0, 15))
    assert "from 30.0 kW to 60.1 kW" in text_of(report_html(night))


def test_a_season_in_which_nothing_was_accepted_has_a_report():
    idle = site("a", asked=0, could_serve=0, ordered_kwh=0, error_kw=None)
    text = text_of(report_html(rehearsal(season([refused(0, "No offer.")], [idle]), firm_kw=0)))
    assert "No event was accepted" in text
    assert "prove it? Not known" in text
    assert not re.search(r"\b(None|nan)\b(?! of)", text)


@pytest.mark.parametrize(
    ("changes", "proof"),
    [
        ({"error_kw": 24}, Proof.ALONE),
        ({"error_kw": 26}, Proof.AT_FULL_POWER),
        ({"error_kw": 31, "pooled": 1}, Proof.IN_A_POOL),
        ({"error_kw": 31}, Proof.NONE),
        ({"error_kw": None}, Proof.UNKNOWN),
    ],
)
def test_a_site_that_is_asked_for_25_of_its_30_kw(changes, proof):
    assert site_proof(site("a", **changes), season()) is proof


@pytest.mark.parametrize(
    ("error_kwh", "placebo_kwh", "verdict"), [(50, 5, "Yes"), (50, 15, "Partly"), (101, 5, "No")]
)
def test_the_group_proves_an_order_above_its_error_that_a_placebo_is_not_paid(
    error_kwh, placebo_kwh, verdict
):
    played, placebo = season([event(error_kwh=error_kwh)]), season([event(settled_kwh=placebo_kwh)])
    assert GroupProof.of(rehearsal(played, placebo=placebo)).verdict == verdict


@settings(derandomize=True)
@given(st.lists(st.integers(-(10**9), 10**9).map(lambda n: n / 1000), min_size=1, max_size=120))
def test_bars_stay_inside_their_chart_and_in_proportion(values):
    bars = bar_chart("", "", [""] * len(values), ("", "", values)).bars
    scale = max(bar.height for bar in bars) / (max(map(abs, values)) or 1)
    for bar, value in zip(bars, values, strict=True):
        assert min(bar.x, bar.y) >= 0
        assert max(bar.x + bar.width, bar.y + bar.height) <= 100.02
        assert bar.height == pytest.approx(scale * abs(value), abs=0.03)


def test_a_thousand_sites_stay_small_and_are_all_there():
    html = report_html(in_full([site(f"site-{n}") for n in range(1000)]))
    assert len({*re.findall(r"site-\d+", html)}) == 1000
    assert html.split("<details>")[0].count("site-") == 25
    assert len(html) < 500_000


def test_in_a_browser_it_needs_nothing_fits_a_phone_and_keeps_names_as_text(page):
    name = MARKUP + "W" * 150
    page.set_viewport_size({"width": 360, "height": 700})
    page.set_content(report_html(in_full([site("a"), site(name, could_serve=0, asked=0)])))
    assert page.locator("script, [src], a[href]").count() == 0
    assert page.get_by_text(name).count() == 2
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".bars rect").first.bounding_box()["height"] == 170
    assert Axe().run(page).response["violations"] == []
