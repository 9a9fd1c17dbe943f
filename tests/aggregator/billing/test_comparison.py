from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from aggregator.billing.models import DsoSettlement
from aggregator.protocols.uftp.models import Message
from benchmarks.console.furnishing import _link_up
from feids.models.roles import Role
from tests.books import close, correct, request_at
from timeseries.intervals import DAY


def upload(scene, admin, text, month="2030-06", **fields):
    file = SimpleUploadedFile("theirs.csv", text.encode())
    url = f"/months/dsos/{scene.dso.pk}/upload/?month={month}"
    return admin.post(url, {"file": file, **fields}, follow=True)


def differences(page):
    return {row.reference: str(row.difference) for row in page.context["rows"] if row.differs}


def test_the_differences_are_shown_by_event(scene, event, admin):
    scene.deliver(second := request_at(scene, event.start + DAY, -80))
    scene.deliver(third := request_at(scene, event.start + 2 * DAY, -80))
    rows = ["first,2.2134,0.02", f"{event.pk},2.2134,0.02", f"{second},4.00,0.036", "other,1.00,"]
    page = upload(scene, admin, "\n".join(["Order reference,Net amount,MWh", *rows]))
    assert differences(page) == {str(second): "-0.43", str(third): "-4.43", "other": "1.00"}
    assert (page.context["rows"][0].their_kwh, page.context["rows"][0].our_kwh) == (36, 40)
    assert (page.context["ours"], page.context["theirs"]) == (Decimal("13.29"), Decimal("9.4268"))
    for words in ("3 events differ", "Not in their table", "No such request", "Agrees"):
        assert words in page.text
    assert "Its own settlement differs" in admin.get("/months/").text
    assert scene.browser(Role.DSO, scene.dso).get(page.request["PATH_INFO"]).status_code == 403

    rows = [f"{each};€ 4,43" for each in (event, second, third)]
    text = "\n".join(["Afrekening juni", "", "Kenmerk;Bedrag", *rows, "Totaal;13,29"])
    assert "no column" in upload(scene, admin, text).text
    page = upload(scene, admin, text, event_column="kenmerk", amount_column="Bedrag")
    assert "Every event agrees" in page.text
    assert admin.get("/months/").context["readiness"].differing == []


def test_an_event_is_found_by_its_uftp_order_reference(scene, event, admin):
    _link_up(scene.dso)
    message = Message.objects.get()
    message.link.trades.create(
        event=event, request=message, order_reference="order-7", expires_at=event.start
    )
    assert differences(upload(scene, admin, "order,amount\norder-7,4.00")) == {"first": "-0.43"}


def test_an_earlier_event_is_compared_by_this_months_adjustment(scene, event, sites, admin):
    close(scene)
    correct(scene, event, sites["a"], 20)
    assert differences(upload(scene, admin, "event,amount\nfirst,-1.94", "2030-07")) == {}
    assert differences(upload(scene, admin, "event,amount\nx,0", "2030-07")) == {"first": "1.94"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("event,amount", "no rows"),
        ("event,amount\nfirst,much", "Line 2, column 'amount'"),
        ("event,amount\nfirst,1\n,2", "Line 3, column 'event'"),
        ("event,amount\nfirst,£4.43", "is not a number"),
        ("event,amount\nfirst,1e99", "too large"),
        ('event,amount\nfirst,"1,234"', "decimals or thousands"),
    ],
)
def test_a_bad_table_is_refused_and_the_earlier_one_stays(scene, admin, text, words):
    upload(scene, admin, "event,amount\nfirst,4.43")
    assert words in str(dict(upload(scene, admin, text).context["form"].errors)).replace("\\", "")
    assert DsoSettlement.objects.get().items == {"first": ["4.43", None]}
