"""Stored networks: their versions, and the loads that the DSO expects on them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from django.db import transaction
from django.db.models import Max

from grid.loads import Loads
from grid.models import ElectricalModel, LoadForecast, Network, NetworkVersion
from grid.network import Element, Kind
from timeseries.intervals import QUARTER_HOUR, Interval, floor_time


@transaction.atomic
def add_version(network: Network, model: ElectricalModel, filename: str) -> NetworkVersion:
    Network.objects.select_for_update(no_key=True).get(pk=network.pk)
    latest = network.versions.aggregate(number=Max("number", default=0))["number"]
    return network.versions.create(number=latest + 1, filename=filename, document=model.to_json())


def store_forecasts(forecasts: Sequence[LoadForecast]) -> None:
    LoadForecast.objects.bulk_create(
        sorted({row.start: row for row in forecasts}.values(), key=lambda row: row.start),
        update_conflicts=True,
        unique_fields=["network", "start"],
        update_fields=["load_factor", "generation_factor", "bus_load_kw"],
    )


def forecast_loads(version: NetworkVersion, intervals: Sequence[Interval]) -> Loads:
    """For intervals that each lie within one quarter of an hour."""
    starts = [floor_time(interval.start, QUARTER_HOUR) for interval in intervals]
    stored = LoadForecast.objects.filter(network=version.network_id, start__in=set(starts))
    by_start = {forecast.start: forecast for forecast in stored}
    forecasts = [by_start.get(start) or LoadForecast() for start in starts]
    model = version.model
    loads = model.loads().scaled(
        [forecast.load_factor for forecast in forecasts],
        [forecast.generation_factor for forecast in forecasts],
    )
    load_kw = loads.load_kw.copy()
    for row, forecast in enumerate(forecasts):
        for index, power_kw in forecast.bus_load_kw.items():
            if (bus := Element(Kind.BUS, int(index))) in model:
                load_kw[row, model.position(bus)] = power_kw
    stated = load_kw != loads.load_kw
    own = model.loads()
    kvar_per_kw = np.where(load_kw > 0, own.kvar_per_kw, own.generation_kvar_per_kw)
    load_kvar = np.where(stated, load_kw * kvar_per_kw, loads.load_kvar)
    netted_kw = np.where(stated, 0.0, loads.netted_kw)
    return replace(loads, load_kw=load_kw, load_kvar=load_kvar, netted_kw=netted_kw)
