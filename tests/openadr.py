"""VENs for tests. Every 2.0b answer is checked against the schema that openleadr bundles."""

from datetime import timedelta
from itertools import count

from django.test import Client
from lxml import etree
from openleadr import objects
from openleadr.enums import MEASUREMENTS
from openleadr.messaging import create_message, parse_message, validate_xml_schema
from rest_framework.test import APIClient

from feids.access.tokens import issue_machine_token
from feids.models import Reading
from feids.models.roles import Role
from feids.protocols.openadr.v3.models import client_id_of
from timeseries import clock
from timeseries.intervals import MINUTE, iso

VTN_2, VTN_3 = "/OpenADR2/Simple/2.0b", "/openadr3/3.1.0"
_numbers = count(1)


def readings_of(site, since):
    rows = Reading.objects.filter(site=site, start__gte=since).order_by("start")
    return [((r.start - since) // MINUTE, r.minutes, round(r.power_kw, 3)) for r in rows]


def code_of(answer):
    return answer["response"]["response_code"]


class Ven2:
    def __init__(self, *targets, **terms):
        self.secret = issue_machine_token(Role.GATEWAY, *targets, name="VEN", **terms)
        self.headers = {"Authorization": f"Bearer {self.secret}"}
        self.ven_id = "unregistered"

    def post(self, service, body):
        self.body = body
        self.http = Client().post(
            f"{VTN_2}/{service}", body, "application/xml", headers=self.headers
        )
        self.xml = validate_xml_schema(self.http.content)
        name, content = parse_message(self.http.content)
        return {"is": name, **content}

    def message(self, name, **fields):
        fields = {"ven_id": self.ven_id, "request_id": f"request-{next(_numbers)}", **fields}
        return create_message(name, **fields)

    def send(self, service, name, **fields):
        return self.post(service, self.message(name, **fields))

    def register(self, **fields):
        usual = {
            "ven_id": None,
            "ven_name": "Boiler house",
            "profile_name": "2.0b",
            "transport_name": "simpleHttp",
            "http_pull_model": True,
            "report_only": False,
            "xml_signature": False,
        }
        answer = self.send("EiRegisterParty", "oadrCreatePartyRegistration", **usual | fields)
        self.ven_id = answer.get("ven_id", self.ven_id)
        return answer

    def poll(self):
        return self.send("OadrPoll", "oadrPoll")

    def events(self):
        return self.poll().get("events", [])

    def answer(self, events, opt="optIn", code=200):
        outcome = {"response_code": 200, "response_description": "OK", "request_id": "r"}
        answers = [
            {**outcome, **event["event_descriptor"], "opt_type": opt, "response_code": code}
            for event in events
        ]
        return self.send("EiEvent", "oadrCreatedEvent", response=outcome, event_responses=answers)

    def opt(self, opt_id, opt, *periods, **fields):
        components = [{"dtstart": each.start, "duration": each.duration} for each in periods]
        return self.send(
            "EiOpt",
            "oadrCreateOpt",
            opt_id=opt_id,
            opt_type=opt,
            opt_reason="economic",
            created_date_time=clock.now(),
            vavailability={"components": components} if periods else None,
            **fields,
        )

    def offer(self, *points):
        report = objects.Report(
            "usage", "METADATA_TELEMETRY_USAGE", report_descriptions=list(points)
        )
        report.created_date_time = clock.now()
        answer = self.send("EiReport", "oadrRegisterReport", reports=[report])
        self.requested = next(iter(answer.get("report_requests", ())), None)
        return self.requested and self.requested["report_specifier"]

    def report(self, *values, request_id=None, r_id="007", quality=None):
        """Each value is a time, a duration or None, and a number."""
        intervals = [
            {
                "dtstart": at,
                "duration": length,
                "report_payload": {"r_id": r_id, "value": value, "data_quality": quality},
            }
            for at, length, value in values
        ]
        report = {
            "report_request_id": request_id or self.requested["report_request_id"],
            "report_specifier_id": "usage",
            "created_date_time": clock.now(),
            "intervals": intervals,
        }
        return self.send("EiReport", "oadrUpdateReport", reports=[report])

    def texts(self, name):
        return [each.text for each in self.xml.iter() if etree.QName(each).localname == name]


def data_point(
    r_id="007", unit="REAL_POWER", scale="k", kind="reading", resource="main", seconds=(10, 3600)
):
    measurement = objects.Measurement(**{**vars(MEASUREMENTS[unit]), "scale": scale})
    return objects.ReportDescription(
        r_id=r_id,
        market_context=None,
        reading_type="Direct Read",
        report_subject=None,
        report_data_source=objects.Target(resource_id=resource),
        report_type=kind,
        sampling_rate=objects.SamplingRate(*(timedelta(seconds=each) for each in seconds), False),
        measurement=measurement,
    )


class Client3:
    """A VEN, for a site; or business logic, for a portfolio."""

    def __init__(self, owner, role=Role.GATEWAY, over=None, scope="", **terms):
        self.id = client_id_of(owner)
        self.secret = issue_machine_token(Role(role), over or owner, name="client", **terms)
        self.grant = self.ask_for_token(scope=scope).json()
        self.http = APIClient(headers={"Authorization": f"Bearer {self.grant['access_token']}"})

    def ask_for_token(self, **fields):
        form = {"grant_type": "client_credentials", "client_id": self.id}
        return Client().post(f"{VTN_3}/auth/token", form | {"client_secret": self.secret} | fields)

    def call(self, method, path, body=None, **options):
        return getattr(self.http, method)(f"{VTN_3}/{path}", body, **options)

    def get(self, path, **query):
        answer = self.call("get", path, query)
        assert answer.status_code == 200, answer.data
        return answer.json()

    def create(self, path, **body):
        answer = self.call("post", path, body)
        assert answer.status_code == 201, answer.data
        return answer.json()

    def dispatches(self):
        return self.get("events", targets=self.id)

    def report(self, event, *resources, **fields):
        body = {"eventID": event["id"], "clientName": "VEN", "resources": resources, **fields}
        return self.call("post", "reports", body)


def resource(payload_type, *values, start=None, duration="PT15M", name="main"):
    """One interval for each value. A list is several values in one interval."""
    intervals = [
        {"id": n, "payloads": [{"type": payload_type, "values": v if type(v) is list else [v]}]}
        for n, v in enumerate(values)
    ]
    period = start and {"start": iso(start), "duration": duration}
    return {"resourceName": name, "intervalPeriod": period, "intervals": intervals}
