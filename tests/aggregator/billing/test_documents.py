import io
from datetime import UTC, date, datetime
from decimal import Decimal
from zipfile import ZipFile

import pypdfium2
import pytest
from django.db import IntegrityError, transaction

from aggregator.billing import documents
from aggregator.billing.models import Document, DsoDetails, OwnDetails, Paper
from aggregator.billing.printing import print_document
from aggregator.billing.tasks import print_documents, sweep_documents
from aggregator.models import ClosedMonth
from aggregator.register.erasure import erase_customer
from blockchain.format import digest
from blockchain.models import Entry
from feids.access.changes import COMMAND_LINE
from feids.models import Customer
from feids.models.roles import Role
from tests.aggregator.register.test_personal_data import tables_holding
from tests.books import IBAN, JULY, VAT_21, close, correct, give_details, text_in

NAMES = [
    "Zakład Łódź Żółć",
    "Ενέργεια Ψυχής Α.Ε.",  # noqa: RUF001
    "İzmir Işık Değirmeni",  # noqa: RUF001
    "Țesătoria Brașov Kőszeg Ħamrun",
    "Фурна Щастие",
    "<b>Tom & Co</b> %s",
]


def pdf_text(browser, document):
    answer = browser.get(f"/documents/{document.pk}/pdf/")
    assert answer["Content-Type"] == "application/pdf"
    return text_in(answer.content)


def test_an_invoice_has_both_parties_vat_and_how_to_pay(scene, event, admin):
    give_details(scene)
    DsoDetails.objects.update(street="Netweg 7", payment_days=14)
    close(scene)
    invoice = scene.dso.documents.get()
    assert invoice.number == f"INV-{scene.portfolio.pk}-2030-00001"
    text = pdf_text(admin, invoice)
    for words in (
        *(invoice.number, "2030-07-01", "June 2030", "Flex B.V.", "Kade 1"),
        *("NL002455799B11", "North grid", "Netweg 7", "1000 AA Amsterdam", "NL004495445B01"),
        "2030-06-12 14:00 UTC first 40.000 0.11067 4.43",
        "Before VAT 4.43 EUR VAT at 21% 0.93 EUR Total 5.36 EUR",
        "Pay by 2030-07-15",
        "NL91 ABNA 0417 1643 00",
    ):
        assert words in text
    assert "Owner of" not in text


@pytest.mark.parametrize(
    ("vat", "total", "words"),
    [
        # 0.315 goes up.
        (VAT_21, "1.82", "VAT at 21% 0.32 EUR"),
        (VAT_21 | {"vat_percent": 0}, "1.50", "VAT at 0% 0.00 EUR"),
        ({"vat": "reverse_charge", "tax_id": "DE136695976"}, "1.50", "Reverse charge"),
        ({}, "1.50", "not registered"),
    ],
)
def test_a_self_billed_statement_follows_its_customers_vat(scene, sites, admin, vat, total, words):
    give_details(scene, a=vat)
    close(scene)
    text = pdf_text(admin, sites["a"].customer.documents.get())
    for expected in (words, f"Total {total} EUR", "Self-billing", "agreed on 2030-01-02"):
        assert expected in text
    assert "kept until 2040-12-31" in text
    assert IBAN[4:] not in text.replace(" ", "")


def test_names_print_as_they_are_written_and_a_long_table_runs_on(scene, event):
    give_details(scene)
    close(scene)
    content = scene.dso.documents.get().paper.content
    for name in NAMES:
        content["buyer"]["name"] = content["rows"][0]["about"] = name
        assert text_in(print_document(content)).count(name) == 2
    content["rows"] = [content["rows"][0] | {"about": f"row-{n}-" + "x" * 90} for n in range(120)]
    pdf = print_document(content)
    assert text_in(pdf).count("row-") == 120
    assert text_in(pdf).count("Price per kWh") == len(pypdfium2.PdfDocument(pdf)) > 2


def test_a_name_that_cannot_be_printed_is_asked_for_instead_of_garbled(scene, event, admin):
    Customer.objects.filter(reference="a").update(name="東京電力")
    give_details(scene)
    assert "a legal name in Latin, Greek or Cyrillic" in admin.get("/months/").text
    assert close(scene) == 2


def test_a_document_never_changes(scene, event, sites, admin, monkeypatch):
    give_details(scene)
    close(scene)
    invoice = scene.dso.documents.get()
    url = f"/documents/{invoice.pk}/pdf/"
    first = admin.get(url).content
    assert Entry.objects.get(seq=invoice.entry_seq).payload["content"] == digest(
        invoice.paper.content
    )

    OwnDetails.objects.update(street="Elsewhere 2")
    correct(scene, event, sites["a"], 0)
    print_documents(str(scene.portfolio.pk))
    monkeypatch.setattr("aggregator.billing.printing.WIDTH", 400)
    assert admin.get(url).content == first
    for rewrite in (
        lambda: Document.objects.update(net=0),
        lambda: Document.objects.all()._raw_delete("default"),
        lambda: Paper.objects.update(content={}),
        lambda: Paper.objects.update(pdf=b""),
        lambda: Paper.objects.all().delete(),
    ):
        with pytest.raises(IntegrityError), transaction.atomic():
            rewrite()


def test_a_closing_that_fails_uses_up_no_number(scene, event, monkeypatch):
    give_details(scene)
    with monkeypatch.context() as patch:
        patch.setattr(documents, "nudge", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            close(scene)
    assert not ClosedMonth.objects.exists()
    close(scene)
    assert sorted(Document.objects.values_list("serial", flat=True)) == [1, 1, 2]


def test_a_month_of_less_than_nothing_is_a_credit_note_that_names_the_invoice(
    scene, event, sites, admin
):
    give_details(scene)
    close(scene)
    correct(scene, event, sites["a"], 20)
    close(scene, JULY)
    note, invoice = scene.dso.documents.all()
    # 25 of 40 kWh come to 2.49, so 1.94 goes back, with 0.4074 of VAT.
    assert (note.kind, note.net, note.gross) == ("credit_note", Decimal("-1.94"), Decimal("-2.35"))
    assert f"first Adjustment for June 2030, {invoice}." in pdf_text(admin, note).replace("- ", "-")


def test_a_wrong_document_is_cancelled_by_a_credit_note_and_issued_anew(scene, event, admin):
    give_details(scene)
    close(scene)
    old = scene.dso.documents.get()
    url = f"/documents/{old.pk}/correct/"
    DsoDetails.objects.update(vat="reverse_charge", vat_percent=None, tax_id="")
    assert "lack: tax id" in admin.post(url, {"reason": "Abroad"}).text
    DsoDetails.objects.update(tax_id="DE136695976")
    scene.time.set(datetime(2031, 1, 2, tzinfo=UTC))
    assert admin.post(url, {"reason": "It is <abroad>"}).status_code == 302
    assert "Only the latest" in admin.post(url, {"reason": "Again"}).text

    new, note, old = scene.dso.documents.all()
    assert [(d.number.split("-", 2)[::2], str(d.gross), d.state) for d in (old, note, new)] == [
        (["INV", "2030-00001"], "5.36", "offset"),
        (["CN", "2031-00001"], "-5.36", "offset"),
        (["INV", "2031-00001"], "4.43", "open"),
    ]
    assert f"cancels {old} in full. Reason: It is <abroad>" in pdf_text(admin, note)
    assert f"replaces {old}" in pdf_text(admin, new)
    assert {admin.get(each.get_absolute_url()).status_code for each in (old, note, new)} == {200}


def test_each_party_reaches_its_own_documents_and_no_others(scene, sites, admin):
    give_details(scene)
    close(scene)
    customer = sites["a"].customer
    for role, party in ((Role.DSO, scene.dso), (Role.CUSTOMER, customer)):
        browser, api, own = (
            scene.browser(role, party),
            scene.api(role, party),
            party.documents.get(),
        )
        statement = browser.get(f"/statements/{role}s/{party.pk}/", {"month": "2030-06"})
        assert f"/documents/{own.pk}/pdf/" in statement.text
        assert [*browser.get("/documents/").context["table"].data] == [own]
        (listed,) = api.get("/api/v1/documents/", {"month": "2030-06"}).json()["results"]
        assert (listed["number"], listed["month"], listed["state"]) == (
            own.number,
            "2030-06",
            "open",
        )
        content = api.get(f"/api/v1/documents/{own.pk}/").json()["content"]
        entry = api.get(f"/api/v1/ledger-entries/{listed['ledger_entry']}/").json()
        assert entry["payload"]["content"] == digest(content)
        for each in Document.objects.all():
            answers = [
                *(browser.get(f"/documents/{each.pk}/{end}") for end in ("", "pdf/")),
                browser.get(f"/ledger/{each.entry_seq}/"),
                api.get(f"/api/v1/documents/{each.pk}/"),
                api.get(f"/api/v1/documents/{each.pk}/pdf/", headers={"Accept": "application/pdf"}),
            ]
            assert {answer.status_code for answer in answers} == {200 if each == own else 404}
    archive = admin.get(f"/months/portfolios/{scene.portfolio.pk}/documents/", {"month": "2030-06"})
    names = ZipFile(io.BytesIO(archive.getvalue())).namelist()
    assert sorted(names) == sorted(f"{each}.pdf" for each in Document.objects.all())


def test_documents_outlast_erasure_for_the_legal_period_and_no_longer(scene, sites, admin):
    customer = sites["a"].customer
    give_details(scene, a={"street": "Bakkerstraat 17"})
    OwnDetails.objects.update(retention_years=7)
    close(scene)
    document = customer.documents.get()
    assert (
        admin.post(f"/documents/{document.pk}/paid/", {"paid_on": "2030-07-01"}).status_code == 302
    )
    erase_customer(customer, COMMAND_LINE)
    assert document.kept_until == date(2037, 12, 31)

    scene.time.set(datetime(2037, 12, 31, 23, tzinfo=UTC))
    sweep_documents()
    assert tables_holding("Bakkerstraat") == tables_holding("Owner of a") == ["billing_paper"]
    assert "Owner of a Bakkerstraat 17" in pdf_text(admin, document)

    scene.time.set(datetime(2038, 1, 1, 1, tzinfo=UTC))
    sweep_documents()
    assert tables_holding("Bakkerstraat") == tables_holding("Owner of a") == []
    assert Paper.objects.count() == 2
    assert admin.get(f"/documents/{document.pk}/pdf/").status_code == 404
    assert "only its number and amounts remain" in admin.get(document.get_absolute_url()).text
    api = scene.api(Role.ADMIN, scene.portfolio)
    assert api.get(f"/api/v1/documents/{document.pk}/").json()["content"] is None
