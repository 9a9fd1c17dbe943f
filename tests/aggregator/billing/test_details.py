import io
from datetime import date
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from aggregator.billing.models import CustomerDetails, OwnDetails
from feids.models import Change
from feids.models.roles import Role
from tests.aggregator.register.test_personal_data import tables_holding
from tests.books import ADDRESS, IBAN, OWN_IBAN
from timeseries.tables import write_table

FORM = {**ADDRESS, "vat": "not_registered", "payment_days": 30}
HEADER = "customer,street,town,country,tax_id,vat,payment_days,self_billing_agreed_on,iban"
ROWS = [
    f"007,Kade 1,Łódź,Poland,PL 856-734-62-15,23%,14,2030-01-20,{IBAN}",
    "b,Kade 2,Gent,be,,Not registered,,2030-01-21,",
]


@pytest.fixture
def customer(scene):
    scene.add_site("b", history_days=0)
    return scene.add_site("007", history_days=0).customer


@pytest.fixture
def url(customer):
    return f"/billing/customers/{customer.pk}/"


def send(scene, admin, content, name="details.csv"):
    content = content.encode() if isinstance(content, str) else content
    url = f"/billing/portfolios/{scene.portfolio.pk}/import/"
    return admin.post(url, {"file": SimpleUploadedFile(name, content)}, follow=True)


def test_a_bank_account_is_sealed_and_only_ever_shown_masked(scene, customer, url, admin):
    typed = {"iban": "iban de89 3704 0044 0532 0130 00", "account_holder": "Holder's name"}
    saved = admin.post(url, FORM | typed, follow=True)
    assert "Still missing: agreement to self-billing" in saved.text
    assert CustomerDetails.objects.get().iban == IBAN
    assert tables_holding(IBAN[4:14]) == tables_holding("Holder's name") == []
    export = f"/billing/portfolios/{scene.portfolio.pk}/export/"
    for page in (url, "/billing/", "/changes/", customer.get_absolute_url(), export):
        text = admin.get(page).text
        assert "DE••••3000" in text
        assert IBAN[4:14] not in text

    admin.post(url, FORM | {"town": "Gouda"})
    assert CustomerDetails.objects.get().iban == IBAN
    admin.post(url, FORM | {"town": "Gouda", "iban": OWN_IBAN})
    assert CustomerDetails.objects.get().account_holder == ""
    admin.post(url, FORM | {"town": "Gouda", "remove_account": "on"})
    logged = [(each.before, each.after) for each in Change.objects.all()[:2]]
    assert logged == [
        ({"bank account": "NL••••4300"}, {"bank account": ""}),
        ({"bank account": "DE••••3000"}, {"bank account": "NL••••4300"}),
    ]
    assert scene.browser(Role.OPERATOR).get(url).status_code == 403


@pytest.mark.parametrize(
    ("typed", "field"),
    [
        ({"iban": "DE89370400440532013001"}, "iban"),
        ({"iban": "DE8937040044053201300"}, "iban"),
        ({"iban": "12345"}, "iban"),
        ({"iban": "ÄÖ89 ٣٧"}, "iban"),
        ({"iban": IBAN, "bic": "COBA"}, "bic"),
        ({"bic": "COBADEFF"}, "iban"),
        ({"tax_id": "NL004495446B01"}, "tax_id"),
        ({"tax_id": "EL094259217", "country": "GR"}, "tax_id"),
        ({"country": "Holland"}, "country"),
        ({"vat": "rate"}, "vat_percent"),
        ({"vat": "rate", "vat_percent": "0.21"}, "vat_percent"),
        ({"vat_percent": "21"}, "vat_percent"),
        ({"self_billing_agreed_on": "2031-01-01"}, "self_billing_agreed_on"),
        ({"legal_name": "東京"}, "legal_name"),
    ],
)
def test_a_mistake_is_shown_at_its_field_and_nothing_is_stored(url, admin, typed, field):
    assert [*admin.post(url, FORM | typed).context["form"].errors] == [field]
    assert not CustomerDetails.objects.exists()


@pytest.mark.parametrize(
    ("country", "typed", "stored"),
    [
        ("NL", "nl 0044.95.445.b01", "NL004495445B01"),
        ("GR", "EL 094259216", "EL094259216"),
        ("GB", "GB 980 7806 84", "GB980780684"),
        ("DE", "181/815/08155", "181/815/08155"),
        ("IT", "ITRMRA80A01H501X", "ITRMRA80A01H501X"),
    ],
)
def test_a_vat_number_gets_one_spelling_and_other_ids_stay(url, admin, country, typed, stored):
    admin.post(url, FORM | {"country": country, "tax_id": typed})
    assert CustomerDetails.objects.get().tax_id == stored


def test_the_aggregators_own_bic_is_looked_up(scene, admin):
    url = f"/billing/portfolios/{scene.portfolio.pk}/"
    defaults = {field.name: field.value() or "" for field in admin.get(url).context["form"]}
    answer = admin.post(url, defaults | ADDRESS | {"iban": OWN_IBAN}, follow=True)
    assert "Still missing: legal name, tax id" in answer.text
    assert OwnDetails.objects.get().bic.startswith("ABNANL2A")


@pytest.mark.parametrize("form", ["csv", "semicolons", "xlsx"])
def test_a_table_fills_in_many_customers_and_its_export_changes_nothing(
    scene, customer, admin, form
):
    content = "\n".join([HEADER, *ROWS])
    if form == "semicolons":
        content = f"Billing\n\n{content.replace(',', ';').replace('town', 'City')}"
    if form == "xlsx":
        write_table(
            file := io.BytesIO(), HEADER.split(","), [r.split(",") for r in ROWS], format=form
        )
        content = file.getvalue()
    assert "details changed: 2" in send(scene, admin, content).text
    first, second = CustomerDetails.objects.order_by("customer__reference")
    assert (first.town, first.country, first.tax_id) == ("Łódź", "PL", "PL8567346215")
    assert (first.vat_percent, first.payment_days, first.iban) == (Decimal(23), 14, IBAN)
    assert (second.self_billing_agreed_on, second.payment_days) == (date(2030, 1, 21), 30)
    assert first.missing == second.missing == tables_holding(IBAN[4:14]) == []

    exported = admin.get(f"/billing/portfolios/{scene.portfolio.pk}/export/").content
    assert "details changed: 0" in send(scene, admin, exported).text
    assert "details changed: 1" in send(scene, admin, "customer,vat\n007,reverse charge").text
    first.refresh_from_db()
    assert (first.vat_percent, first.iban, first.town) == (None, IBAN, "Łódź")
    assert Change.objects.filter(channel="import").count() == 3


def test_a_table_with_faults_names_each_and_stores_nothing(scene, customer, admin):
    rows = ["customer,vat,iban", "007,0.21,", f"b,21,{IBAN[:-1]}1", "c,high,"]
    errors = send(scene, admin, "\n".join(rows)).context["form"].non_field_errors()
    assert [error.partition(":")[0] for error in [*errors][1:]] == [
        "Line 2, column 'vat'",
        "Line 3, column 'iban'",
        "Line 4, column 'vat'",
        "Line 4, column 'customer'",
    ]
    assert not CustomerDetails.objects.exists()
