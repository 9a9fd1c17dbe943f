from django.test import Client

from feids.models.roles import Role
from tests.openadr import VTN_3, Client3, Ven2


def test_an_admin_gets_a_working_client_id_and_secret(scene):
    site = scene.add_site("a", history_days=0)
    page = scene.browser(Role.ADMIN).post(f"/sites/{site.pk}/openadr/secret/")
    shown = page.context
    assert "no-store" in page["Cache-Control"]
    assert shown["url_3"] == f"http://testserver{VTN_3}"
    login = {"client_id": shown["client_id"], "client_secret": shown["secret"]}
    assert all(text in page.content.decode() for text in login.values())
    granted = Client().post(f"{VTN_3}/auth/token", {"grant_type": "client_credentials", **login})
    assert "write_reports" in granted.json()["scope"]


def test_pages_show_which_vens_there_are_and_when_they_were_heard(scene):
    older, newer, _ = (scene.add_site(name, history_days=0) for name in ("old", "new", "none"))
    ven = Ven2(older)
    ven.register(ven_name="&lt;b&gt;Boiler")
    ven.opt("holiday", "optOut", scene.window)
    Client3(newer).get("events")
    viewer = scene.browser(Role.VIEWER)
    rows = list(viewer.get("/openadr/").context["table"].as_values())[1:]
    noon = scene.window.start.replace(hour=12)
    assert rows == [["new", None, None, None, noon], ["old", "<b>Boiler", noon, noon, None]]
    page = viewer.get(f"/sites/{older.pk}/openadr/").content.decode()
    assert all(text in page for text in ("&lt;b&gt;Boiler", "Opted out from", "sends no readings"))
