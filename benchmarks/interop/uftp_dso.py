"""shapeshifter-uftp's DSO service, on loopback and over TLS. It looks nothing up in DNS."""

import logging
from base64 import b64encode
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import shapeshifter_uftp as uftp
from nacl.bindings import crypto_sign_keypair
from shapeshifter_uftp.uftp import AvailableRequested
from xsdata.models.datatype import XmlDate

from benchmarks._tls import make_certificate

DSO_DOMAIN, AGGREGATOR_DOMAIN = "dso.example", "aggregator.example"
POINT, ZONE = "ean.871685900012636543", "Europe/Amsterdam"
WAIT_SECONDS = 120

logging.getLogger("shapeshifter-uftp").setLevel(logging.WARNING)


class Dso(uftp.ShapeshifterDsoService):
    """Accepts prognoses, offers and revocations, and keeps all that it hears."""

    def __init__(self, folder: Path, aggregator_key: str) -> None:
        self.public_key, private_key = (b64encode(key).decode() for key in crypto_sign_keypair())
        self.aggregator_url = ""
        self._heard: dict[type, SimpleQueue[Any]] = {
            kind: SimpleQueue() for kind in self.acceptable_messages
        }
        super().__init__(
            DSO_DOMAIN,
            private_key,
            key_lookup_function=lambda *_: aggregator_key,
            endpoint_lookup_function=lambda *_: (
                f"{self.aggregator_url}/shapeshifter/api/v3/message"
            ),
            host="127.0.0.1",
            port=0,
        )
        self.certificate, key = make_certificate()
        (folder / "dso.pem").write_text(self.certificate + key)
        self.server.config.ssl_certfile = folder / "dso.pem"
        logging.getLogger("uvicorn.access").disabled = True
        logging.getLogger("uvicorn.error").setLevel(logging.WARNING)

    @property
    def endpoint(self) -> str:
        port = self.server.servers[0].sockets[0].getsockname()[1]
        return f"https://localhost:{port}/shapeshifter/api/v3/message"

    @property
    def client(self) -> Any:
        return self.agr_client(AGGREGATOR_DOMAIN)

    def hear(self, kind: type) -> Any:
        return self._heard[kind].get(timeout=WAIT_SECONDS)

    def _keep(self, message: Any) -> None:
        self._heard[type(message)].put(message)

    process_flex_request_response = process_flex_order_response = _keep
    process_flex_settlement_response = process_test_message_response = _keep
    process_flex_reservation_update_response = process_metering = _keep
    process_dso_portfolio_query_response = process_dso_portfolio_update_response = _keep

    def process_d_prognosis(self, message: Any) -> None:
        response = uftp.DPrognosisResponse(
            d_prognosis_message_id=message.message_id, conversation_id=message.conversation_id
        )
        self.client.send_d_prognosis_response(response)
        self._keep(message)

    def process_flex_offer(self, message: Any) -> None:
        response = uftp.FlexOfferResponse(
            flex_offer_message_id=message.message_id, conversation_id=message.conversation_id
        )
        self.client.send_flex_offer_response(response)
        self._keep(message)

    def process_flex_offer_revocation(self, message: Any) -> None:
        self._keep(message)


def flex_request(day: date, first_isps: list[int], watts: int, expiry: datetime) -> Any:
    """For half an hour from each of `first_isps`."""
    wanted = {"disposition": AvailableRequested.REQUESTED, "min_power": 2 * watts}
    return uftp.FlexRequest(
        isp_duration="PT15M",
        time_zone=ZONE,
        period=XmlDate.from_date(day),
        congestion_point=POINT,
        revision=1,
        expiration_date_time=expiry.isoformat(),
        isps=[
            uftp.FlexRequestISP(start=start, duration=2, max_power=watts, **wanted)
            for start in first_isps
        ],
    )


def flex_order(offer: Any, reference: str) -> Any:
    option = offer.offer_options[0]
    return uftp.FlexOrder(
        conversation_id=offer.conversation_id,
        isp_duration=offer.isp_duration,
        time_zone=offer.time_zone,
        period=offer.period,
        congestion_point=offer.congestion_point,
        flex_offer_message_id=offer.message_id,
        option_reference=option.option_reference,
        order_reference=reference,
        price=option.price,
        currency=offer.currency,
        isps=[uftp.FlexOrderISP(power=isp.power, start=isp.start) for isp in option.isps],
    )


def flex_settlement(order: Any, baseline_watts: int, penalty: Decimal = Decimal(0)) -> Any:
    """As if all was delivered."""
    isps = [
        uftp.FlexOrderSettlementISP(
            start=isp.start,
            baseline_power=baseline_watts,
            ordered_flex_power=isp.power,
            actual_power=baseline_watts + isp.power,
            delivered_flex_power=isp.power,
        )
        for isp in order.isps
    ]
    item = uftp.FlexOrderSettlement(
        order_reference=order.order_reference,
        period=order.period,
        congestion_point=order.congestion_point,
        price=order.price,
        penalty=penalty,
        net_settlement=order.price - penalty,
        isps=isps,
    )
    nothing_reserved = uftp.ContractSettlementPeriod(
        period=order.period, isps=[uftp.ContractSettlementISP(start=1, reserved_power=0)]
    )
    return uftp.FlexSettlement(
        period_start=order.period,
        period_end=order.period,
        currency=order.currency,
        flex_order_settlements=[item],
        contract_settlements=[uftp.ContractSettlement(periods=[nothing_reserved])],
    )
