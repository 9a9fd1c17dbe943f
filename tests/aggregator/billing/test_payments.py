from collections import Counter
from decimal import Decimal
from importlib.resources import files

import pytest
from lxml import etree

from aggregator.billing.documents import correct_document
from aggregator.billing.models import CustomerDetails, OwnDetails, Payee, PaymentRun
from aggregator.events.lifecycle import decide
from aggregator.register.operations import retire_record
from blockchain.models import Entry
from feids.access.changes import COMMAND_LINE
from feids.models.roles import Role
from tests.aggregator.register.test_personal_data import tables_holding
from tests.books import (
    IBAN,
    JULY,
    OWN_IBAN,
    VAT_21,
    close,
    correct,
    give_details,
    request_at,
    rows_in,
)
from timeseries import clock
from timeseries.intervals import DAY, HOUR

TURKISH_IBAN = "TR330006100519786457841326"


def start(scene, admin):
    url = f"/payments/portfolios/{scene.portfolio.pk}/start/"
    return admin.post(url, {"pay_on": clock.now().date()}, follow=True)


def transfers():
    run = PaymentRun.objects.first()
    return {each.customer.reference: str(each.amount) for each in run.transfers.all()}


def pay(admin):
    url = f"{PaymentRun.objects.first().get_absolute_url()}paid/"
    return admin.post(url, {"paid_on": clock.now().date()}, follow=True)


def journal(scene, admin, first="2030-01-01", last="2030-12-31"):
    url = f"/payments/portfolios/{scene.portfolio.pk}/journal/"
    return rows_in(admin.post(url, {"first": first, "last": last}))


def balances(rows, key="account"):
    sums = Counter()
    for row in rows:
        sums[row[key]] += Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0)
    return {name: str(amount) for name, amount in sums.items() if amount}


def test_the_sepa_file_is_valid_and_pays_each_customers_total(scene, event, admin):
    give_details(scene, a=VAT_21 | {"legal_name": "Żółć & <Ψ>"}, b={"account_holder": "=cmd"})
    close(scene)
    page = start(scene, admin)
    assert "DE••••3000" in page.text
    assert IBAN not in page.text
    url = f"{PaymentRun.objects.get().get_absolute_url()}file/"
    CustomerDetails.objects.update(iban=OWN_IBAN)
    xml = admin.get(url).content
    root = etree.fromstring(xml)
    xsd = files("sepaxml") / "schemas/pain.001.001.09.xsd"
    etree.XMLSchema(etree.parse(str(xsd))).assertValid(root)

    def texts(path):
        return [each.text for each in root.iterfind(".//{*}" + path.replace("/", "/{*}"))]

    assert texts("InstdAmt") == ["1.82", "1.35"]
    assert texts("CtrlSum") == ["3.17", "3.17"]
    assert texts("Cdtr/Nm") == ["Zolc + Ps", "cmd"]
    assert (texts("DbtrAcct/Id/IBAN"), texts("CdtrAcct/Id/IBAN")) == ([OWN_IBAN], [IBAN, IBAN])
    assert texts("Ustrd") == [f"SB-{scene.portfolio.pk}-2030-0000{n}" for n in (1, 2)]
    assert texts("ReqdExctnDt/Dt") == ["2030-07-01"]
    scene.time.advance(HOUR)
    assert admin.get(url).content == xml

    rows = rows_in(admin.get(url, {"format": "csv"}))
    assert [(r["name"], r["iban"], r["amount"]) for r in rows] == [
        ("Żółć & <Ψ>", IBAN, "1.82"),
        ("'=cmd", IBAN, "1.35"),
    ]
    assert scene.browser(Role.OPERATOR).get(url).status_code == 403
    assert tables_holding(IBAN[4:14]) == []


def test_nothing_is_paid_twice(scene, sites, admin):
    give_details(scene)
    close(scene)
    start(scene, admin)
    assert "Nobody can be paid now" in start(scene, admin).text
    document, run = sites["a"].customer.documents.get(), PaymentRun.objects.get()
    assert (
        "not open" in admin.post(f"/documents/{document.pk}/paid/", {"paid_on": "2030-07-01"}).text
    )
    url = run.get_absolute_url()
    assert "to today" in admin.post(f"{url}paid/", {"paid_on": "2030-07-02"}).text
    pay(admin)
    document.refresh_from_db()
    assert (document.state, str(document.paid_on)) == ("paid", "2030-07-01")
    assert "paid or cancelled already" in pay(admin).text
    assert "paid or cancelled already" in admin.post(f"{url}cancel/", follow=True).text
    assert "must not go to the bank" in admin.get(f"{url}file/", follow=True).text
    assert "not marked paid by" in admin.post(f"/documents/{document.pk}/unpaid/", follow=True).text
    assert "Nobody can be paid now" in start(scene, admin).text
    kinds = Entry.objects.filter(kind__startswith="payment-run").values_list("kind", flat=True)
    assert [*kinds] == ["payment-run.made", "payment-run.paid"]


def test_a_cancelled_run_and_a_returned_transfer_are_paid_by_the_next(scene, event, admin):
    give_details(scene)
    close(scene)
    start(scene, admin)
    admin.post(f"{PaymentRun.objects.get().get_absolute_url()}cancel/")
    start(scene, admin)
    assert transfers() == {"a": "1.50", "b": "1.35"}
    pay(admin)
    url = f"/payments/transfers/{PaymentRun.objects.first().transfers.last().pk}/returned/"
    admin.post(url)
    assert "only once" in admin.post(url, follow=True).text
    assert balances(journal(scene, admin))["Payables"] == "-1.35"
    start(scene, admin)
    assert transfers() == {"b": "1.35"}


def test_small_balances_and_debts_carry_over(scene, event, sites, admin):
    give_details(scene)
    OwnDetails.objects.update(minimum_payment="1.40")
    close(scene)
    start(scene, admin)
    assert transfers() == {"a": "1.50"}
    assert admin.get("/payments/").context["sums"]["carried_over"] == [("EUR", Decimal("1.35"))]
    pay(admin)

    # Site a turns out to have given 10 of its 25 kWh, and so owes 1.05. Each then earns as before.
    correct(scene, event, sites["a"], 20)
    close(scene, JULY)
    assert "Nobody can be paid now" in start(scene, admin).text
    scene.deliver(later := request_at(scene, clock.now() + 10 * DAY, -80))
    close(scene, later.month)
    start(scene, admin)
    assert transfers() == {"b": "2.70"}
    retire_record(sites["a"].customer, COMMAND_LINE)
    start(scene, admin)
    assert transfers() == {"a": "0.45"}


def test_an_account_outside_sepa_gets_a_run_of_its_own_and_a_missing_one_is_named(
    scene, event, admin
):
    give_details(scene, a={"iban": ""}, b={"iban": TURKISH_IBAN})
    close(scene)
    assert [str(due.customer) for due in admin.get("/payments/").context["no_account"]] == [
        "Owner of a"
    ]
    give_details(scene, b={"iban": TURKISH_IBAN})
    start(scene, admin)
    runs = {run.is_sepa: run for run in PaymentRun.objects.all()}
    assert (runs[True].total, runs[False].total) == (Decimal("1.50"), Decimal("1.35"))
    url = f"{runs[False].get_absolute_url()}file/"
    assert "Use the CSV file" in admin.get(url, follow=True).text
    assert rows_in(admin.get(url, {"format": "csv"}))[0]["iban"] == TURKISH_IBAN


@pytest.mark.parametrize("is_paid_first", [False, True])
def test_correcting_a_document_pays_only_the_difference(scene, sites, admin, is_paid_first):
    give_details(scene)
    OwnDetails.objects.update(minimum_payment=0)
    close(scene)
    if is_paid_first:
        start(scene, admin)
        pay(admin)
    for details in ({"street": "Kade 2"}, VAT_21, VAT_21 | {"street": "Kade 3"}):
        give_details(scene, a=details)
        correct_document(sites["a"].customer.documents.first().pk, "Wrong")
    start(scene, admin)
    assert transfers()["a"] == ("0.32" if is_paid_first else "1.82")


def test_the_journal_balances_and_follows_the_money(scene, event, admin):
    give_details(scene, a=VAT_21)
    OwnDetails.objects.update(revenue_account="8000")
    close(scene)
    booked = {
        "8000": "-4.43",
        "Output VAT": "-0.93",
        "Flexibility bought": "2.85",
        "Input VAT": "0.32",
    }
    assert balances(journal(scene, admin)) == booked | {"Receivables": "5.36", "Payables": "-3.17"}

    scene.time.advance(DAY)
    start(scene, admin)
    pay(admin)
    url = scene.dso.documents.get().get_absolute_url()
    admin.post(f"{url}paid/", {"paid_on": "2030-07-01"})
    admin.post(f"{url}unpaid/")
    admin.post(f"{url}paid/", {"paid_on": "2030-07-02"})
    rows = journal(scene, admin)
    assert balances(rows) == booked | {"Bank": "2.19"}
    assert balances(rows, "entry") == {}
    assert rows == journal(scene, admin, last="2030-07-01") + journal(scene, admin, "2030-07-02")


def test_a_market_sale_is_on_no_document_yet_in_the_journal_and_the_reconciliation(scene, admin):
    scene.is_flat = True
    scene.add_site("a", price="0.06")
    form = {"portfolio": scene.portfolio.pk, "network": scene.network.pk, "reference": "trade"}
    form |= {"start": "2030-06-12T14:00", "end": "2030-06-12T14:30"}
    admin.post("/sales/new/", form | {"power_kw": -40, "price_per_mwh": "200"})
    scene.work()
    sale = scene.portfolio.events.get()
    decide(sale.pk, sale.plan_id, approve=True, operator_id=1)
    scene.deliver(sale)
    give_details(scene)
    assert close(scene) == 1
    assert balances(journal(scene, admin))["Flexibility sold"] == "-4.00"
    buyers, _ = admin.get("/reconciliation/").context["sheets"]
    assert (buyers.agrees, buyers.total.sales, buyers.total.statements) == (True, 4, 0)


def test_erasure_waits_for_the_last_payment_and_takes_the_bank_account(scene, sites, admin):
    customer, api = sites["a"].customer, scene.api(Role.ADMIN, scene.portfolio)
    url = f"/api/v1/customers/{customer.pk}/erase/"
    give_details(scene)
    assert "still owed 1.50" in api.post(url).json()["detail"]
    close(scene)
    assert "still owed 1.50" in api.post(url).json()["detail"]
    start(scene, admin)
    assert "Mark it paid, or cancel it" in api.post(url).json()["detail"]
    pay(admin)
    assert api.post(url).status_code == 200
    assert [each.customer.reference for each in CustomerDetails.objects.all()] == ["b"]
    assert [each.transfer.customer.reference for each in Payee.objects.all()] == ["b"]
    assert admin.get(PaymentRun.objects.get().get_absolute_url()).text.count("••••") == 1
    refused = admin.post(f"/billing/customers/{customer.pk}/", {"payment_days": 30, "iban": IBAN})
    assert "has been erased" in refused.text
