"""A month's end in a browser, on one real web process: from an admin's defaults to the payment."""

import pytest
from playwright.sync_api import expect

from benchmarks._web_process import web_process
from benchmarks.console.pages import session_of
from benchmarks.console.visits import PHONE, serious_faults
from feids.models.roles import Role
from tests.books import ADDRESS, IBAN, OWN_IBAN, award, end_month, text_in
from tests.gridtender.console.test_days import PATIENCE_MS, Person
from tests.scene import Scene
from timeseries import clock


@pytest.fixture
def console(transactional_db, time):
    """June 2030 has ended. The customer has earned 1.20 and an award, and the DSO owes 2.21."""
    scene = Scene(time, is_flat=True)
    customer = scene.add_site("a", price="0.06").customer
    scene.deliver(scene.request(-40, reference="first"))
    award(customer.lines.get(), "0.30")
    end_month(scene)
    browsers = {
        "admin": scene.browser(Role.ADMIN),
        "customer": scene.browser(Role.CUSTOMER, customer),
    }
    expect.set_options(timeout=PATIENCE_MS)
    with web_process() as web:
        web.start(clock.Clock.starting_at(clock.now(), speed=1))
        yield web.url, {role: session_of(browser) for role, browser in browsers.items()}
    expect.set_options(timeout=None)


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name, exact=True).first.click()
    return download.value.path().read_bytes()


@pytest.mark.long
def test_an_admin_closes_and_pays_a_month_and_the_customer_reads_it_on_a_phone(console, page):
    admin = Person(page, console, "admin")
    admin.follow("Month end")
    admin.sees("Your own details lack: legal name, address, tax id, bank account")
    assert serious_faults(page) == []
    admin.follow("Your own details")
    admin.press("Save", **ADDRESS, tax_id="NL002455799B11", iban=OWN_IBAN[:-1] + "1")
    admin.sees("This is not a valid IBAN")
    admin.press("Save", iban=OWN_IBAN, legal_name="Flex B.V.")
    admin.follow("North grid")
    page.get_by_label("VAT", exact=True).select_option("rate")
    admin.press("Save", **ADDRESS, tax_id="NL004495445B01", vat_percent="21")
    admin.follow("Owner of a")
    page.get_by_label("VAT", exact=True).select_option("not_registered")
    agreed = {"legal_name": "Piekarnia Żółć", "self_billing_agreed_on": "2030-01-02"}
    admin.press("Save", **ADDRESS, **agreed, iban=IBAN)
    admin.sees("DE••••3000")

    admin.follow("Closing")
    admin.sees("Nothing is provisional, disputed or missing")
    admin.press("Close the month", and_confirm=True)
    admin.sees("June 2030 is closed. 2 documents were issued.")
    admin.follow("Pay customers", "Start a payment run")
    admin.press("Start")
    assert b'<InstdAmt Ccy="EUR">1.50</InstdAmt>' in downloaded(page, "SEPA file")
    admin.follow("Mark paid")
    admin.press("Save")
    admin.sees("Mark returned")
    admin.follow("Reconciliation")
    admin.sees("Agrees to the cent")
    admin.follow("2030-06")
    admin.sees("Issued to DSOs")

    customer = Person(page, console, "customer")
    page.set_viewport_size(PHONE)
    page.goto(f"{console[0]}/statements/")
    customer.follow("2030-06")
    said = page.get_by_text("“The meter was wrong” Answer: “Agreed”")
    expect(said).to_be_visible()
    expect(page.get_by_role("cell", name="0.30")).to_be_in_viewport(ratio=0.99)
    customer.sees("Paid")
    customer.fits()
    assert "Piekarnia Żółć" in text_in(downloaded(page, "PDF"))
    assert serious_faults(page) == []
