"""A simulated portfolio in the database: equal feeders from one substation, a gateway at each site.

Each feeder stands at about 103% of its rating. Import this only once Django is set up.
"""

import secrets
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import numpy as np
from django.contrib.auth.models import Permission, User
from django.db import connection
from guardian.models import UserObjectPermission

from aggregator.models import CongestionPoint, Dso, DsoContract
from dvn.models import Membership, VirtualNode
from feids.access.tokens import DEFAULT_LIFETIME, PREFIX, digest_of, issue_machine_token
from feids.models import Customer, Portfolio, Site, SiteContract, Token
from feids.models.roles import Role
from feids.readings.store import Batch, store_readings
from grid.models import Network
from grid.network import Branch, Bus, Kind, Source
from grid.network import Network as ElectricalModel
from grid.store import add_version
from gridtender.simulation.prices import PUBLISHED_TIERS
from timeseries import clock

USUAL_KW = 4.0
FLEXIBLE_KW = 2.0
NOISE_KW = 0.02
HISTORY_QUARTERS = 7 * 96
SINCE = date(2020, 1, 1)


@dataclass(frozen=True)
class Fleet:
    dso_token: str
    # For each feeder, its gateways' tokens by their sites' ids.
    feeders: list[dict[int, str]]


def point_of(feeder: int) -> str:
    return f"feeder-{feeder}"


def enter_fleet(
    feeders: int,
    sites_each: int,
    quarters: int = HISTORY_QUARTERS,
    *,
    on_default_terms: bool = False,
) -> Fleet:
    """Unless it is on default terms, each site has a price of its own."""
    portfolio = Portfolio.objects.create(name="Simulated fleet")
    network = Network.objects.create(name="Simulated substation")
    add_version(network, _substation(feeders, sites_each * USUAL_KW), "simulated")
    portfolio.networks.add(network)
    dso = Dso.objects.create(portfolio=portfolio, name="Simulated DSO")
    DsoContract.objects.create(dso=dso, valid_from=SINCE, price_tiers=PUBLISHED_TIERS)
    tokens = []
    for feeder in range(feeders):
        CongestionPoint.objects.create(
            dso=dso, reference=point_of(feeder), network=network, element_index=feeder
        )
        sites = _enter_sites(portfolio, network, feeder, sites_each)
        _enter_contracts(sites, None if on_default_terms else np.random.default_rng(feeder))
        _enter_history(sites, quarters, np.random.default_rng(feeder))
        tokens.append(_issue_tokens(sites))
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")
    return Fleet(issue_machine_token(Role.DSO, dso, name="Simulated DSO"), tokens)


def _substation(feeders: int, load_kw: float) -> ElectricalModel:
    per_unit = 4 / load_kw
    return ElectricalModel(
        buses=(Bus(0, 10), *(Bus(n + 1, 10, load_kw=load_kw) for n in range(feeders))),
        branches=tuple(
            Branch(Kind.LINE, n, 0, n + 1, per_unit, per_unit, rating_kva=load_kw / 1.03)
            for n in range(feeders)
        ),
        sources=(Source(0),),
    )


def _enter_sites(portfolio: Portfolio, network: Network, feeder: int, count: int) -> list[Site]:
    references = [f"{feeder:02}-{number:05}" for number in range(count)]
    customers = Customer.objects.bulk_create(
        Customer(portfolio=portfolio, reference=each, name=f"Simulated {each}")
        for each in references
    )
    where = {"portfolio": portfolio, "network": network, "bus": feeder + 1}
    sites = Site.objects.bulk_create(
        Site(customer=customer, reference=customer.reference, **where) for customer in customers
    )
    node = VirtualNode.objects.create(portfolio=portfolio, name=point_of(feeder))
    Membership.objects.bulk_create(Membership(site=site, node=node) for site in sites)
    return sites


def _enter_contracts(sites: list[Site], prices: np.random.Generator | None) -> None:
    contracts = [
        SiteContract(site=site, valid_from=SINCE, max_reduction_kw=FLEXIBLE_KW) for site in sites
    ]
    if prices:
        for contract, share in zip(contracts, prices.uniform(0.6, 0.9, len(sites)), strict=True):
            contract.price_share = Decimal(f"{share:.3f}")
    SiteContract.objects.bulk_create(contracts)


def _enter_history(sites: list[Site], count: int, random: np.random.Generator) -> None:
    """So many quarter hours, and the minutes since the last of them."""
    minute = int(clock.now().timestamp()) // 60
    quarter = minute // 15 * 15
    quarters = quarter - 15 * np.arange(count, 0, -1)
    starts = np.concatenate([quarters, np.arange(quarter, minute)])
    lengths = np.where(starts < quarter, 15, 1)
    site_ids = np.repeat([site.pk for site in sites], len(starts))
    power_kw = random.normal(USUAL_KW, NOISE_KW, len(site_ids))
    store_readings(
        Batch(site_ids, np.tile(60 * starts, len(sites)), np.tile(lengths, len(sites)), power_kw)
    )


def _issue_tokens(sites: list[Site]) -> dict[int, str]:
    """As `issue_machine_token` does, in three queries rather than ten for each site."""
    role = Permission.objects.get(codename=Role.GATEWAY.codename, content_type__model="site")
    users = User.objects.bulk_create(User(username=f"gateway-{site.pk}") for site in sites)
    UserObjectPermission.objects.bulk_create(
        UserObjectPermission(
            user=user, permission=role, content_type_id=role.content_type_id, object_pk=site.pk
        )
        for user, site in zip(users, sites, strict=True)
    )
    tokens = {site.pk: PREFIX + secrets.token_urlsafe(32) for site in sites}
    terms = {"role": Role.GATEWAY, "expires_at": clock.now() + DEFAULT_LIFETIME}
    Token.objects.bulk_create(
        Token(user=user, name=user.username, digest=digest_of(token), **terms)
        for user, token in zip(users, tokens.values(), strict=True)
    )
    return tokens
