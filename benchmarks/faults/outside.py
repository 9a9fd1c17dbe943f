"""All that the platform calls: a DSO's webhooks and VTN, a mail server, and a pager's service."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from aggregator.alerts.models import OnCall
from aggregator.alerts.on_call import send_test
from aggregator.models import Dso
from aggregator.protocols.openadr.models import Link
from aggregator.protocols.webhooks.models import Webhook, new_secret
from aggregator.protocols.webhooks.operations import MOST_WEBHOOKS
from aggregator.protocols.webhooks.sending import announce
from benchmarks._receivers import MailServer, WebServer, mail_server, web_server

WEBHOOK_PATHS = [f"/webhook/{number}" for number in range(MOST_WEBHOOKS)]


@dataclass(frozen=True)
class Outside:
    web: WebServer
    mail: MailServer

    def send_to_all(self) -> None:
        """So that a server which goes bad now is being called."""
        announce(Webhook.objects.all(), "webhook.test", {})
        for person in OnCall.objects.all():
            send_test(person)

    def unheard(self, event_ids: list[str]) -> int:
        """How often a webhook was never told that one of these events is settled."""
        news = [(path, json.loads(body)) for path, body in self.web.taken if path in WEBHOOK_PATHS]
        heard = {(path, n["data"]["id"]) for path, n in news if n["type"].endswith(".settled")}
        return sum((path, key) not in heard for path in WEBHOOK_PATHS for key in event_ids)


@contextmanager
def outside_world(folder: Path) -> Iterator[Outside]:
    """For the installation's one DSO, and the servers that are started from here on."""
    with web_server(folder / "web") as web, mail_server(folder / "mail") as mail:
        os.environ["GRIDTENDER_SMTP_URL"] = mail.url
        os.environ["SSL_CERT_FILE"] = str(mail.certificate_file)
        dso = Dso.objects.get()
        trust = {"certificate": web.certificate, "allow_private": True}
        for path in WEBHOOK_PATHS:
            Webhook.objects.create(
                portfolio=dso.portfolio, dso=dso, url=web.url + path, secret=new_secret(), **trust
            )
        Link.objects.create(dso=dso, url=f"{web.url}/vtn", secret="-", poll_seconds=5, **trust)
        pager = f"{web.url.replace('https', 'jsons')}/pager?verify=no"
        on_call = dso.portfolio.on_call
        on_call.create(name="Simulated desk", address="desk@example.org")
        on_call.create(name="Simulated pager", address=pager, service="JSON", allow_private=True)
        yield Outside(web, mail)
