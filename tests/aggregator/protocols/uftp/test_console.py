from base64 import b64encode

import shapeshifter_uftp as uftp

from aggregator.protocols.uftp.models import Link, Message
from feids.models import Change, Portfolio
from feids.models.roles import Role
from tests.running import empty_outbox

KEY = b64encode(bytes(range(32))).decode()
FORM = {
    "own_domain": "flex.example",
    "dso_domain": "grid.example",
    "dso_key": f"cs1.{KEY}",
    "endpoint": "https://localhost:1/message",
    "timezone": "Europe/Amsterdam",
    "is_active": "on",
}


def test_an_admin_sets_up_a_link_and_one_domain_keeps_one_key(scene):
    admin, url = scene.browser(Role.ADMIN), f"/dsos/{scene.dso.pk}/uftp/edit/"
    faulty = {"dso_key": "short", "endpoint": "http://a.example", "timezone": "UTC", "own_key": "?"}
    assert admin.post(url, FORM | faulty).context["form"].errors.keys() == faulty.keys()
    page = admin.post(url, FORM, follow=True).text
    assert f"cs1.{Link.objects.get().public_key}" in page
    assert Link.objects.get().private_key not in page + str([*Change.objects.values()])

    url = f"/dsos/{scene.portfolio.dsos.create(name='South grid').pk}/uftp/edit/"
    assert "these two domains" in admin.post(url, FORM).text
    admin.post(url, FORM | {"dso_domain": "south.example"})
    first, second = Link.objects.all()
    assert first.private_key == second.private_key
    admin.post(url, FORM | {"dso_domain": "south.example", "own_key": KEY})
    assert [link.private_key for link in Link.objects.all()] == [KEY, KEY]


def test_the_contract_sets_the_version_of_a_test_message(dso):
    admin = dso.scene.browser(Role.ADMIN)
    terms = {"version": "3.0.0", "power": "limit", "offer_minutes": 5, "settlement_margin_share": 0}
    admin.post(f"/dso-contracts/{dso.scene.contract.pk}/uftp/", terms)
    admin.post(f"/uftp/links/{dso.link.pk}/test/")
    [test] = dso.hear()
    assert test.version == "3.0.0"
    dso.send(uftp.TestMessageResponse(conversation_id=test.conversation_id))
    assert Message.objects.get(kind="TestMessage").result == "Accepted"
    assert "3.0.0" in admin.get("/changes/").text

    admin.post(f"/uftp/links/{dso.link.pk}/prognoses/")
    assert [str(each.period) for each in dso.hear()] == ["2030-06-13"]


def test_staff_see_messages_as_text_and_why_they_were_not_sent(dso):
    dso.acknowledge(dso.offer(), result="Rejected", rejection_reason="<script>")
    empty_outbox()
    viewer, page = dso.scene.browser(Role.VIEWER), dso.link.get_absolute_url()
    outsider = dso.scene.browser(Role.ADMIN, Portfolio.objects.create(name="Elsewhere"))
    assert "localhost is a private address" in viewer.get(page).text
    assert "Rejected by the DSO" in viewer.get(f"{page}offers/").text
    assert b"FlexOffer" in viewer.get(f"{page}?export=csv").getvalue()
    for url in (page, Message.objects.first().get_absolute_url()):
        assert "&lt;script&gt;" in viewer.get(url).text
        assert outsider.get(url).status_code == 404
