import csv
import io
from decimal import Decimal

import pytest
from django.urls import reverse

from aggregator.bookings.records import SHOWN_TO_CUSTOMER, SHOWN_TO_DSO
from aggregator.events.lifecycle import review
from aggregator.models import Dispute
from blockchain.format import digest
from blockchain.ledger import Record, append, export
from blockchain.sealing import seal
from blockchain.verifier import verify_proof
from feids.models import Customer, Site
from feids.models.roles import Role
from tests.books import close
from tests.scene import USUAL_KW, fields_named

API = "/api/v1"


@pytest.fixture
def event(scene):
    """Settled in June 2030: 1.50 to a, 1.35 to b, and 4.43 from the DSO."""
    scene.add_site("=a", price="0.06")
    scene.add_site("b", price="0.09")
    event = scene.request(-80)
    scene.deliver(event)
    return event


@pytest.fixture
def customer(event):
    return Customer.objects.get(reference="=a")


@pytest.mark.flat_loads
def test_a_correction_to_a_closed_month_is_an_adjustment_in_the_next(scene, event, customer):
    close(scene)
    scene.meter(Site.objects.get(reference="=a"), event.window, USUAL_KW - 20)
    review(event.pk)
    api, browser = scene.api(Role.CUSTOMER, customer), scene.browser(Role.CUSTOMER, customer)
    months = api.get(f"{API}/statements/").data["results"]
    assert [(m["month"], m["amount"]) for m in months] == [
        ("2030-07", "-1.05"),
        ("2030-06", "1.50"),
    ]
    for month in months:
        query = {"month": month["month"]}
        (line,) = api.get(f"{API}/statement-lines/", query).data["results"]
        url = f"/statements/customers/{customer.pk}/"
        assert browser.get(url, query).context["statement"].totals == {
            "EUR": Decimal(line["amount"])
        }
        text = browser.get(url, {**query, "export": "csv"}).content.decode("utf-8-sig")
        (row,) = csv.DictReader(io.StringIO(text))
        assert (row["amount"], row["site"]) == (month["amount"], "'=a")
        assert (line["month"], line["event_month"]) == (month["month"], "2030-06")
        assert row["event_month"] == "2030-06"
        is_named = "Adjustment for June 2030" in browser.get(url, query).text
        assert is_named == (month["month"] == "2030-07")
        assert b"Automatic: mean of 10 like days" in browser.get(row["workings"]).content
    assert fields_named(api.get(f"{API}/statements/", {"month": "June"})) == ["month"]
    assert b"2030-06" not in browser.get("/statements/?month=2030-07").content.split(b"<tbody>")[1]


@pytest.mark.flat_loads
def test_a_customer_checks_a_payment_from_its_readings_to_the_signature(scene, customer):
    api = scene.api(Role.CUSTOMER, customer)
    line = api.get(f"{API}/statement-lines/{customer.lines.get().pk}/").json()
    workings, proof_url = line["workings"], f"{API}/ledger-entries/{line['ledger_entry']}/proof/"
    days = [day["power_kw"] for day in workings["baseline"]["days"] if day["verdict"] == "used"]
    due = 0
    for at, row in enumerate(workings["intervals"]):
        baseline_kw = workings["baseline"]["scale"] * sum(day[at] for day in days) / len(days)
        due += (baseline_kw - row["metered_kw"]) / 4 * float(row["price_per_kwh"])
    assert f"{due:.2f}" == line["amount"] == "1.50"

    assert api.get(proof_url).status_code == 409
    key, proof = seal()["public_key"], api.get(proof_url).json()
    verify_proof(proof, key=key)
    assert proof["entry"]["payload"]["workings"] == digest(workings)
    page = scene.browser(Role.CUSTOMER, customer).get(f"/ledger/{line['ledger_entry']}/?download")
    assert page.json() == proof


def test_a_dso_proves_that_the_ledger_grew_from_its_checkpoint(scene, event):
    seal()
    kept = scene.dso_api.get(f"{API}/ledger-checkpoint/").json()
    scene.request(-10, reference="next", start="2030-06-13T10:00Z", end="2030-06-13T11:00Z")
    seal()
    url = f"{API}/ledger-checkpoint/consistency/"
    proof = scene.dso_api.get(url, {"old_size": kept["size"]}).json()
    assert proof["checkpoint"]["size"] > kept["size"]
    verify_proof(proof, earlier=kept)
    assert fields_named(scene.dso_api.get(url, {"old_size": 10**30})) == ["old_size"]


PRIVATE_KINDS = (
    *("plan.made", "plan.approved", "plan.declined", "plan.repaired", "dispatch.entered"),
    *("event.redispatched", "help.agreed", "help.withdrawn", "help.sold", "a.new-kind"),
    *("sale.entered", "ledger.resumed", "month.closed", "payment-run.made"),
)


@pytest.mark.parametrize("role", [Role.DSO, Role.CUSTOMER, Role.VIEWER, Role.OPERATOR, Role.ADMIN])
def test_every_kind_of_entry_is_shown_only_to_the_roles_that_may_read_it(scene, role):
    site = scene.add_site("a", history_days=0)
    holder = {Role.DSO: scene.dso, Role.CUSTOMER: site.customer}.get(role, scene.portfolio)
    kinds = {*SHOWN_TO_DSO, *SHOWN_TO_CUSTOMER, *PRIVATE_KINDS}
    # Filed under everyone, as some older entries are.
    subjects = [scene.portfolio.subject, scene.dso.subject, site.customer.subject]
    old = Record("event.scheduled", subjects, {"sites": 3})
    seq, *_ = append(old, *(Record(kind, subjects, {}) for kind in kinds))
    api = scene.api(role, holder)
    shown = {each["kind"] for each in api.get(f"{API}/ledger-entries/").data["results"]}
    if role == Role.DSO:
        words = {
            "request",
            "amendment",
            "offer",
            "event",
            "buyer-settlement",
            "dispute",
            "document",
        }
        kinds = {kind for kind in kinds - {"event.redispatched"} if kind.split(".")[0] in words}
    elif role == Role.CUSTOMER:
        words = {"setpoint", "standby", "site", "transaction", "dispute", "document"}
        kinds = {kind for kind in kinds if kind.split(".")[0] in words}
    assert shown == kinds
    is_staff = holder is scene.portfolio
    assert api.get(f"{API}/ledger-entries/{seq}/").status_code == (200 if is_staff else 404)
    page = scene.browser(role, holder).get(reverse("ledger-entry", args=[seq]))
    assert page.status_code == (200 if is_staff else 404)


@pytest.mark.parametrize("role", [Role.GATEWAY, Role.TECHNICIAN])
def test_the_other_roles_read_no_entry_at_all(scene, role):
    seq, *_ = append(Record("event.started", [scene.portfolio.subject], {}))
    api = scene.api(role, scene.portfolio)
    answers = [api.get(f"{API}/ledger-entries/{end}") for end in ("", f"{seq}/", f"{seq}/proof/")]
    answers.append(scene.browser(role).get(reverse("ledger-entry", args=[seq])))
    assert {answer.status_code for answer in answers} == {403}


def test_each_party_sees_only_its_own_entries_and_lines(scene, event, customer):
    def kinds(api, search=""):
        query = {"search": search} if search else {}
        return [each["kind"] for each in api.get(f"{API}/ledger-entries/", query).data["results"]]

    own, neighbour = scene.api(Role.CUSTOMER, customer), Customer.objects.get(reference="b")
    assert kinds(own) == kinds(own, event.pk) == ["setpoint.issued", "transaction.settled"]
    assert kinds(own, neighbour.subject) == kinds(own, neighbour.lines.get().entry_seq) == []
    assert {kind.partition(".")[0] for kind in kinds(scene.dso_api)} == {"request", "event"}
    for api in (own, scene.dso_api):
        assert api.get(f"{API}/statement-lines/").data["count"] == 1
        assert api.get(f"{API}/statement-lines/{neighbour.lines.get().pk}/").status_code == 404
    found = scene.browser(Role.VIEWER).get("/ledger/", {"search": next(export())["hash"][:12]})
    assert [entry.seq for entry in found.context["table"].data] == [1]


@pytest.mark.flat_loads
def test_an_upheld_dispute_settles_its_event_and_each_line_shows_it(scene, event, customer):
    line, browser = customer.lines.get(), scene.browser(Role.CUSTOMER, customer)
    url = f"/statements/lines/{line.pk}/dispute/"
    assert browser.post(url, {"reason": "The <oven> was off"}).status_code == 302
    assert b"already has an open" in browser.post(url, {"reason": "Again"}).content
    operator, url = scene.browser(Role.OPERATOR), f"/disputes/{Dispute.objects.get().pk}/decide/"
    decision = {"decision": "uphold", "award": "2.00", "answer": "Agreed"}
    assert b"has no award" in operator.post(url, {**decision, "decision": "reject"}).content
    assert b"The &lt;oven&gt;" in operator.post(url, decision, follow=True).content
    assert b"decided already" in operator.post(url, decision).content

    scene.meter(Site.objects.get(reference="=a"), event.window, USUAL_KW - 20)
    review(event.pk)
    assert [str(each.amount) for each in customer.lines.all()] == ["1.50", "2.00", "0.00"]
    for each in customer.lines.all():
        text = browser.get(each.get_absolute_url()).text
        assert all(said in text for said in ("The &lt;oven&gt;", "Agreed", "event at 3.50"))
    assert "oven" not in str(list(export()))


@pytest.mark.flat_loads
def test_a_dsos_award_lowers_its_bill(scene, event):
    url = f"{API}/statement-lines/{scene.dso.lines.get().pk}/dispute/"
    dispute = scene.dso_api.post(url, {"reason": "Our meter disagrees"}).data
    url, operator = (
        f"{API}/disputes/{dispute['id']}/decide/",
        scene.api(Role.OPERATOR, scene.portfolio),
    )
    decision = {"uphold": True, "award": "0.43", "answer": "In part"}
    assert scene.dso_api.post(url, decision).status_code == 403
    assert fields_named(operator.post(url, {**decision, "award": "-1"})) == ["award"]
    adjustment = operator.post(url, decision).data["adjustment"]
    assert scene.dso_api.get(f"{API}/statement-lines/{adjustment}/").data["workings"] is None
    event.refresh_from_db()
    assert (event.settlement.revenue, event.settlement.margin) == (4, Decimal("1.15"))
