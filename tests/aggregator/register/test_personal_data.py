import io
from zipfile import ZipFile

import pytest
from django.core.files.base import ContentFile
from django.db import connection
from django.urls import reverse

from aggregator.models import SettlementLine
from aggregator.register.operations import save_record
from blockchain.ledger import export
from blockchain.verifier import verify
from feids.access.changes import COMMAND_LINE
from feids.access.issuing import issue_for_machine
from feids.access.people import Holding, add_person, revoke_role
from feids.models import Asset, Reading, Upload, UploadPart
from feids.models.roles import Role
from feids.readings.imports.uploads import receive
from feids.readings.imports.worker import work_on

PERSONAL = ["Bakery", "baker@example.org", "old-name", "shop-17", "8712345678", "oven", "52.123456"]


def tables_holding(text):
    """Asks PostgreSQL itself, so that no table is missed for want of a model or a foreign key."""
    with connection.cursor() as cursor:
        found = []
        for table in connection.introspection.table_names(cursor):
            cursor.execute(
                f'SELECT 1 FROM "{table}" t WHERE strpos(t::text, %s) > 0 LIMIT 1', [text]
            )
            found += [table] * cursor.rowcount
    return found


@pytest.fixture
def bakery(scene):
    scene.add_site("neighbour", price="0.5")
    scene.set_terms(must_deliver=True)
    site = scene.add_site("shop-17")
    customer = site.customer
    for customer.name in ("old-name", "Bakery"):
        customer.email = "baker@example.org"
        save_record(customer, COMMAND_LINE)
    site.connection_id, site.latitude = "8712345678", 52.123456
    save_record(site, COMMAND_LINE)
    save_record(Asset(site=site, reference="oven", kind="flexible_load", rated_kw=90), COMMAND_LINE)
    listed = type(scene.point)(dso=scene.dso, reference="list", connection_ids=["8712345678", "x"])
    save_record(listed, COMMAND_LINE)
    add_person("Bakery-login", customer.email, Holding(Role.CUSTOMER, customer), COMMAND_LINE)
    rows = "".join(f"\n8712345678,2030-06-01T00:{minute}Z,1" for minute in (15, 30))
    meter_file = ContentFile(f"meter,start,kW{rows}".encode(), "download.csv")
    receive(scene.portfolio, "readings", [meter_file], "admin", {})
    work_on(Upload.objects.get().pk)
    former = Holding(Role.CUSTOMER, customer)
    revoke_role(add_person("old-name", "", former, COMMAND_LINE), former, COMMAND_LINE)
    issue_for_machine(Holding(Role.GATEWAY, site), COMMAND_LINE, name="Bakery gateway", days=9)
    return site


def test_erasure_leaves_no_personal_data_and_the_books_whole(scene, bakery):
    scene.deliver(scene.request(-10))
    ledger, paid = (
        list(export())[:-1],
        list(SettlementLine.objects.values("payment", "booking")),
    )
    neighbours = Reading.objects.exclude(site=bakery).count()
    assert all(map(tables_holding, PERSONAL))
    assert Upload.objects.get().preview["matches"][0]["site_id"] == bakery.pk

    admin, url = scene.browser(Role.ADMIN), reverse("customer-erase", args=[bakery.customer_id])
    assert admin.post(url, {"reference": "shop-18"}).status_code == 200
    assert admin.post(url, {"reference": "shop-17"}, follow=True).status_code == 200

    assert {text: tables_holding(text) for text in PERSONAL} == {text: [] for text in PERSONAL}
    assert Reading.objects.count() == neighbours > 0
    assert not UploadPart.objects.exists()
    assert admin.get(Upload.objects.get().get_absolute_url()).status_code == 200
    assert not bakery.bookings.get().baseline
    assert list(export())[:-1] == ledger
    assert verify(export()) == len(ledger)
    assert list(SettlementLine.objects.values("payment", "booking")) == paid
    assert scene.dso.points.get(reference="list").connection_ids == ["x"]
    api = scene.api(Role.ADMIN, scene.portfolio)
    assert api.post(f"/api/v1/sites/{bakery.pk}/restore/").status_code == 409
    assert admin.get(bakery.get_absolute_url()).status_code == 200


def test_erasure_waits_until_the_customer_is_paid(scene, bakery):
    scene.request(-10)
    api = scene.api(Role.ADMIN, scene.portfolio)
    assert api.post(f"/api/v1/customers/{bakery.customer_id}/erase/").status_code == 409
    assert all(map(tables_holding, PERSONAL))


def test_the_export_holds_the_customers_data_and_nobody_elses(scene, bakery):
    scene.deliver(scene.request(-60))
    url = reverse("customer-export", args=[bakery.customer_id])
    answer = scene.browser(Role.CUSTOMER, bakery.customer).get(url)
    with ZipFile(io.BytesIO(answer.getvalue())) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    everything = "".join(files.values())
    assert [text for text in PERSONAL if text not in everything] == []
    assert "neighbour" not in everything
    assert files["feids.reading.csv"].count("\n") == bakery.readings.count() + 1
    assert {"aggregator.settlementline.csv", "blockchain.entry.csv"} <= files.keys()

    neighbour = scene.portfolio.customers.get(reference="neighbour")
    assert scene.browser(Role.CUSTOMER, neighbour).get(url).status_code == 404
    for role, status in [(Role.ADMIN, 200), (Role.VIEWER, 404)]:
        assert scene.api(role, scene.portfolio).get(f"/api/v1{url}").status_code == status
