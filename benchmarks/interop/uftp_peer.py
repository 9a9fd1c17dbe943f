"""shapeshifter-uftp's DSO takes an event from request to settlement, across a restart.

The site and its readings are simulated. The server comes back with its clock past the event.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from benchmarks._installation import api_client, serving
from gridtender.runtime.scratch import scratch_installation
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, iso

NOON = datetime(2030, 6, 12, 12, tzinfo=UTC)
# 14:00 UTC is 16:00 in Amsterdam, where ISP 65 begins.
EVENT, EVENT_ISP, EVENING_ISP = Interval(NOON + 2 * HOUR, NOON + 150 * MINUTE), 65, 85
USUAL_KW, SHED_KW = 100, 40
# 20 kWh at 120 EUR per MWh.
PRICE = Decimal("2.4")


def passes() -> bool:
    """In a process of its own, since each can have only one scratch installation."""
    command = [sys.executable, "-c", f"from {__name__} import prove; prove()"]
    root = Path(__file__).resolve().parents[2]
    return subprocess.run(command, cwd=root, stdout=subprocess.DEVNULL).returncode == 0


def _play(dso: Any, gateway_token: str, dso_token: str) -> None:
    import shapeshifter_uftp as uftp

    from benchmarks.interop.uftp_dso import flex_order, flex_request, flex_settlement

    with _serving_from(NOON, dso) as url:
        with api_client(url, gateway_token) as gateway:
            _meter(gateway, Interval(NOON - 7 * DAY, NOON), USUAL_KW)
        dso.client.send_test_message()
        dso.hear(uftp.TestMessageResponse)
        request = flex_request(NOON.date(), [EVENT_ISP, EVENING_ISP], -1000 * SHED_KW, EVENT.start)
        dso.client.send_flex_request(request)
        _expect(dso.hear(uftp.FlexRequestResponse).result, "Accepted")
        _expect([isp.power for isp in dso.hear(uftp.DPrognosis).isps], [1000 * USUAL_KW] * 96)
        offers = [dso.hear(uftp.FlexOffer), dso.hear(uftp.FlexOffer)]
        offers.sort(key=lambda offer: offer.offer_options[0].isps[0].start)
        order, evening_order = flex_order(offers[0], "first"), flex_order(offers[1], "second")
        _expect(order.price, PRICE)
        dso.client.send_flex_order(order)
        _expect(dso.hear(uftp.FlexOrderResponse).result, "Accepted")
        with api_client(url, gateway_token) as gateway:
            _wait_for(gateway, "setpoints/", f"-{SHED_KW}.0")

    with _serving_from(EVENT.end + MINUTE, dso) as url:
        with api_client(url, gateway_token) as gateway:
            _meter(gateway, Interval(NOON, EVENT.start), USUAL_KW)
            _meter(gateway, EVENT, USUAL_KW - SHED_KW)
        dso.client.send_flex_order(order)
        _expect(dso.hear(uftp.FlexOrderResponse).rejection_reason, "Already Submitted")
        dso.client.send_flex_order(evening_order)
        _expect(dso.hear(uftp.FlexOrderResponse).result, "Accepted")
        with api_client(url, dso_token) as rest:
            _wait_for(rest, "congestion-requests/", '"status":"settled"')
        for penalty, verdict in ((Decimal(1), "Disputed"), (Decimal(0), "Accepted")):
            dso.client.send_flex_settlement(flex_settlement(order, 1000 * USUAL_KW, penalty))
            statuses = dso.hear(uftp.FlexSettlementResponse).flex_order_settlement_statuses
            _expect([status.disposition for status in statuses], [verdict])


@contextmanager
def _serving_from(moment: datetime, dso: Any) -> Iterator[str]:
    os.environ[clock.ENVIRONMENT_VARIABLE] = clock.Clock.starting_at(moment, speed=1).encode()
    with serving() as dso.aggregator_url:
        yield dso.aggregator_url


def _meter(gateway: Any, span: Interval, power_kw: float) -> None:
    rows = [{"start": iso(at.start), "minutes": 15, "power_kw": power_kw} for at in span.split()]
    gateway.post("readings/", json=rows).raise_for_status()


def _wait_for(client: Any, route: str, text: str) -> None:
    deadline = time.monotonic() + 120
    while text not in (answer := client.get(route).text):
        if time.monotonic() > deadline:
            raise AssertionError(f"{route} never showed {text}: {answer}")
        time.sleep(0.2)


def _expect(found: Any, expected: Any) -> None:
    if found != expected:
        raise AssertionError(f"Expected {expected!r}, and found {found!r}.")


def _main(folder: Path) -> None:
    from aggregator.protocols.uftp.models import Dialect, Link
    from aggregator.protocols.uftp.signing import new_private_key, public_key_of
    from benchmarks.interop import uftp_dso as peer
    from feids.access.tokens import issue_machine_token
    from feids.models import Portfolio
    from feids.models.roles import Role

    since, key = date(2020, 1, 1), new_private_key()
    portfolio = Portfolio.objects.create(name="Simulated", timezone=peer.ZONE)
    customer = portfolio.customers.create(reference="1", name="Simulated")
    site = customer.sites.create(portfolio=portfolio, reference="1", connection_id="1")
    site.contracts.create(valid_from=since, max_reduction_kw=50, price_per_kwh=Decimal("0.08"))
    buyer = portfolio.dsos.create(name="Shapeshifter")
    contract = buyer.contracts.create(valid_from=since, policy="cheapest", price_tiers={"0": "120"})
    Dialect.objects.create(contract=contract, offer_minutes=300)
    buyer.points.create(reference=peer.POINT, connection_ids=["1"])
    with peer.Dso(folder, public_key_of(key)) as dso:
        Link.objects.create(
            dso=buyer,
            own_domain=peer.AGGREGATOR_DOMAIN,
            private_key=key,
            dso_domain=peer.DSO_DOMAIN,
            dso_key=dso.public_key,
            endpoint=dso.endpoint,
            certificate=dso.certificate,
            allow_private=True,
            timezone=peer.ZONE,
            prognosis_hour=23,
        )
        _play(
            dso,
            issue_machine_token(Role.GATEWAY, site, name="gateway"),
            issue_machine_token(Role.DSO, buyer, name="DSO"),
        )


def prove() -> None:
    with scratch_installation() as scratch, clock.using(clock.Clock.starting_at(NOON, speed=0)):
        _main(scratch.folder)
