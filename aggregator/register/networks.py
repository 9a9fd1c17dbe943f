"""Bringing a DSO's network into a portfolio, without stranding what is attached to it."""

from collections.abc import Mapping

from django.db import transaction

from feids.models import Portfolio
from grid.models import ElectricalModel, Network, NetworkVersion
from grid.network import Element
from grid.powerflow import run_flow
from grid.store import add_version
from timeseries.errors import InputError

NAMED_AT_MOST = 5


@transaction.atomic
def import_network(
    portfolio: Portfolio, name: str, model: ElectricalModel, filename: str
) -> NetworkVersion:
    """A name that the portfolio has already makes a new version of that network."""
    network = portfolio.networks.filter(name=name).first() or portfolio.networks.create(name=name)
    return revise_network(network, model, filename)


def revise_network(network: Network, model: ElectricalModel, filename: str) -> NetworkVersion:
    run_flow(model)
    stranded = network.sites.filter(retired_at=None).exclude(bus__in=[b.index for b in model.buses])
    if sites := [f"{site.reference} (bus {site.bus})" for site in stranded[:NAMED_AT_MOST]]:
        raise InputError(
            f"The file lacks the buses of {stranded.count()} sites, such as {', '.join(sites)}. "
            "Move or retire them first."
        )
    for point in network.points.all():
        if point.element and point.element not in model:
            raise InputError(f"The file lacks {point.element}, which is congestion point {point}.")
    return add_version(network, model, filename[:255])


def set_ratings(network: Network, ratings_kva: Mapping[Element, float]) -> NetworkVersion:
    current = network.current_version()
    rated = current.model.with_ratings(ratings_kva)
    return add_version(network, rated, f"Version {current.number}, with ratings entered")
