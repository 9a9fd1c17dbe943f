"""Seasons on three real portfolios, on default terms. See docs/reference/benchmarks.md."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, time
from itertools import product
from pathlib import Path
from typing import Any

import django
import numpy as np
import pandas as pd

from benchmarks._targets import at_least, at_most
from gridtender.simulation.rehearsal.casting import Casting
from gridtender.simulation.rehearsal.results import Season
from gridtender.simulation.rehearsal.running import play_seasons
from gridtender.simulation.rehearsal.script import Cast, Metering, Script
from timeseries.errors import InputError
from timeseries.readers import ReadOptions

SCRIPT = Script(starts_at=time(17), ends_at=time(19), events=20)
RULES = {"default": None, "month": "netted_month"}
TARGETS = {
    "margin_percent": at_least(20),
    "true_delivery_percent": at_least(95),
    "true_delivery_next_day_percent": at_least(88),
    "settlement_error_percent": at_most(8),
    "placebo_percent": at_most(10),
    "wrongly_fined_percent": at_most(2),
    "jain": at_least(0.9),
}


def run(data: Path) -> dict[str, Any]:
    if not (data / "load" / "london_homes").is_dir():
        raise InputError(f"The London homes are not in {data}. Name their folder with --data.")
    figures, monthly, placebos = dict[str, Any](), [], []
    for name, cast in portfolios(data):
        casting = Casting(cast, SCRIPT)
        scripts = {
            f"{name}_{metering.name.lower()}_{terms}": replace(
                casting.with_order(), metering=metering, settlement_rule=rule
            )
            for metering, (terms, rule) in product(Metering, RULES.items())
        }
        idle = {
            f"{key}_placebo": replace(each, is_placebo=True)
            for key, each in scripts.items()
            if each.settlement_rule
        }
        print(f"Playing {len(scripts | idle)} seasons of {name} ...", file=sys.stderr)
        seasons = play_seasons(casting.cast, [*(scripts | idle).values()], lambda *_: None)
        firm_share = casting.firm_kw / casting.flexible_kw.sum()
        figures |= {
            f"{name}_firm_kw": casting.firm_kw,
            f"{name}_firm_share_percent": round(100 * firm_share, 1),
        }
        for key, season in zip(scripts | idle, seasons, strict=True):
            if season.script.is_placebo:
                figures[f"{key}_percent"] = _of_the_order([season], "settled_kwh")
                placebos.append(season)
                continue
            figures |= {f"{key}_{figure}": value for figure, value in _figures([season]).items()}
            monthly += [(season, firm_share)] * bool(season.script.settlement_rule)
    seasons, firm_shares = map(list, zip(*monthly, strict=True))
    live, late = ([s for s in seasons if s.script.metering is each] for each in Metering)
    return {
        **_figures(seasons),
        "true_delivery_percent": _of_the_order(live, "true_kwh"),
        "true_delivery_next_day_percent": _of_the_order(late, "true_kwh"),
        "placebo_percent": _of_the_order(placebos, "settled_kwh"),
        "placebo_outside_december_percent": _of_the_order(
            [*map(_outside_december, placebos)], "settled_kwh"
        ),
        "firm_share_percent": round(100 * _weighted(seasons, firm_shares), 1),
        **figures,
    }


def portfolios(data: Path) -> Iterator[tuple[str, Cast]]:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "gridtender.settings")
    django.setup()
    from gridtender.simulation.rehearsal.files import cast_of, read_meters

    def read(pattern: str, zone: str, country: str, **options: Any) -> Cast:
        stated = ReadOptions(**{"timezone": zone, **options})
        return cast_of(read_meters(sorted(data.glob(pattern)), stated, []), zone, country)

    campus = read(
        "load/san_diego_campus/*.gz",
        "America/Los_Angeles",
        "US-CA",
        unit="kW",
        columns=["RealPower"],
    )
    london = read("load/london_homes/*.gz", "Europe/London", "GB-ENG", timezone="UTC")
    prosumers = read("pv/aew_2019/*.gz", "Europe/Zurich", "CH", label="end")
    yield from (("campus", campus), ("london", london))
    # 2013 and 2019 have the same calendar.
    parts = [
        _year_on_the_clock(*each) for each in ((campus, 2019), (london, 2013), (prosumers, 2019))
    ]
    members = (*campus.members, *london.members, *prosumers.members)
    yield "mix", Cast(members, datetime(2019, 1, 1, tzinfo=UTC), np.vstack(parts), "UTC", "US-CA")


def _year_on_the_clock(cast: Cast, year: int) -> np.ndarray:
    """The quarter hours of its own local clock, so that 17:00 is evening for all."""
    times = pd.date_range(cast.start, periods=cast.power_kw.shape[1], freq="15min")
    table = pd.DataFrame(cast.power_kw.T, times.tz_convert(cast.timezone).tz_localize(None))
    wanted = pd.date_range(str(year), periods=365 * 96, freq="15min")
    return table[~table.index.duplicated()].reindex(wanted).to_numpy().T


def _figures(seasons: Sequence[Season]) -> dict[str, float]:
    def each(figure: Callable[[Season], float]) -> float:
        return _weighted(seasons, [*map(figure, seasons)])

    def error(season: Season) -> float:
        return abs(season.total("settled_kwh") - season.total("true_kwh")) / season.total(
            "ordered_kwh"
        )

    def fined(season: Season) -> float:
        months = sum(site.faithful_months for site in season.sites)
        return sum(site.wrongly_fined_months for site in season.sites) / max(months, 1)

    return {
        "accepted_percent": round(100 * each(lambda s: s.summary()["accepted"] / len(s.events)), 1),
        "margin_percent": round(100 * each(lambda s: s.margin / s.total("revenue")), 1),
        "true_delivery_percent": _of_the_order(seasons, "true_kwh"),
        "settlement_error_percent": round(100 * each(error), 1),
        "wrongly_fined_percent": round(100 * each(fined), 1),
        "jain": round(each(lambda s: s.jain or 0), 3),
    }


def _outside_december(season: Season) -> Season:
    return replace(season, events=tuple(each for each in season.events if each.start.month != 12))


def _of_the_order(seasons: Sequence[Season], name: str) -> float:
    return round(
        100 * _weighted(seasons, [s.total(name) / s.total("ordered_kwh") for s in seasons]), 1
    )


def _weighted(seasons: Sequence[Season], values: Sequence[float]) -> float:
    return float(np.average(values, weights=[season.total("ordered_kwh") for season in seasons]))
