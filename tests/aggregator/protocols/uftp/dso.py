"""A DSO that writes and reads its messages with shapeshifter-uftp, and calls our view directly."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from uuid import uuid4

import shapeshifter_uftp as uftp
from django.test import Client
from lxml import etree
from nacl.bindings import crypto_sign, crypto_sign_keypair
from shapeshifter_uftp import transport

from aggregator.protocols.uftp.models import Dialect, Link, Message
from aggregator.protocols.uftp.signing import new_private_key
from aggregator.protocols.uftp.tasks import catch_up, lagging_trades
from benchmarks.interop.uftp_dso import AGGREGATOR_DOMAIN, DSO_DOMAIN, POINT, ZONE, flex_request
from timeseries import clock
from timeseries.intervals import HOUR, iso

XSD = Path(__file__).parents[5] / "shared/specs/uftp-3.1.0-xsd/UFTP-agr.xsd"


@cache
def xsd_schema():
    return etree.XMLSchema(file=str(XSD)) if XSD.exists() else None


class Dso:
    def __init__(self, scene):
        self.scene, self.version, self._heard = scene, "3.1.0", 0
        public_key, self.key = crypto_sign_keypair()
        scene.point.reference = POINT
        scene.point.save()
        scene.set_terms(price_tiers={"0": "120"})
        self.link = Link.objects.create(
            dso=scene.dso,
            own_domain=AGGREGATOR_DOMAIN,
            private_key=new_private_key(),
            dso_domain=DSO_DOMAIN,
            dso_key=b64encode(public_key).decode(),
            endpoint="https://localhost:1/",
            timezone=ZONE,
            prognosis_hour=None,
        )

    def agree(self, **terms):
        Dialect.objects.update_or_create(contract=self.scene.contract, defaults=terms)

    def xml(self, message, **changes):
        heading = {
            "version": self.version,
            "sender_domain": DSO_DOMAIN,
            "recipient_domain": AGGREGATOR_DOMAIN,
            "time_stamp": message.time_stamp or iso(clock.now()),
            "message_id": message.message_id or str(uuid4()),
            "conversation_id": message.conversation_id or str(uuid4()),
        }
        vars(message).update(heading | changes)
        return transport.to_xml(message)

    def envelope(self, xml, key=None, domain=DSO_DOMAIN, role="DSO"):
        body = crypto_sign(xml if isinstance(xml, bytes) else xml.encode(), key or self.key)
        return transport.to_xml(
            uftp.SignedMessage(sender_domain=domain, sender_role=role, body=body)
        )

    def post(self, body, content_type="text/xml"):
        client = Client(enforce_csrf_checks=True)
        return client.post("/shapeshifter/api/v3/message", body, content_type=content_type)

    def send(self, message, **changes):
        """Returns what we say to it."""
        answer = self.post(self.envelope(self.xml(message, **changes)))
        assert (answer.status_code, answer.content) == (200, b"")
        return self.hear()

    def hear(self):
        """Lets the workers run. Each of our messages is checked against the XSD, if it is here."""
        self.scene.work()
        for trade in lagging_trades().order_by("pk"):
            catch_up(trade.pk)
        new = list(Message.objects.filter(is_ours=True, pk__gt=self._heard).order_by("pk"))
        for message in new:
            self._heard = message.pk
            if xsd_schema():
                xsd_schema().assertValid(etree.fromstring(message.xml))
        return [transport.from_xml(message.xml) for message in new]

    def request(self, first_isps=(65,), watts=-40_000):
        """ISP 65 is the start of the scene's window."""
        return flex_request(clock.now().date(), first_isps, watts, clock.now() + HOUR)

    def offer(self, **options):
        response, offer = self.send(self.request(**options))
        assert response.result == "Accepted"
        return offer

    def acknowledge(self, offer, **verdict):
        return self.send(uftp.FlexOfferResponse(flex_offer_message_id=offer.message_id, **verdict))
