import io
import json

from django.core.management import call_command

from feids.directory.enrolment import enrol
from feids.directory.groups import peers_of
from feids.directory.models import Certificate, Group, Member, Node
from feids.models.roles import Role
from feids.protocols.mqtt.activations import follow_setpoints
from feids.protocols.mqtt.inbound import receive
from tests.nodes import DIRECTORY, bearer, enrolled, signing_request
from tests.tls import make_certificate


def test_a_technician_lands_on_the_one_page_and_enrols_a_gateway(scene):
    site, browser = scene.add_site("a", history_days=0), scene.browser(Role.TECHNICIAN)
    assert browser.get("/").url == "/enrol/"
    typed = {"portfolio": scene.portfolio.pk, "site": "b"}
    assert "site" in browser.post("/enrol/", typed).context["form"].errors
    shown = browser.post("/enrol/", typed | {"site": "a"})
    assert "no-store" in shown["Cache-Control"]
    assert enrol(shown.context["secret"], signing_request()).node.site == site
    assert browser.get("/directory/").status_code == 403


def test_an_admin_looks_after_a_nodes_credentials(scene):
    scene.add_site("a", history_days=0)
    browser = scene.browser(Role.ADMIN)
    typed = {"portfolio": scene.portfolio.pk, "role": "gateway", "over": "a"}
    page = browser.post("/directory/nodes/add/", typed).url
    assert "over" in browser.post("/directory/nodes/add/", typed).context["form"].errors
    browser.post(f"{page}rename/", {"name": "<b>Cellar</b>"})
    wrong = browser.post(f"{page}certificates/issue/", {"signing_request": "oops", "days": 9})
    assert ("signing_request" in wrong.context["form"].errors, "oops" in wrong.text) == (True, True)
    browser.post(f"{page}certificates/issue/", {"signing_request": signing_request(), "days": 9})
    browser.post(f"{page}certificates/import/", {"certificate": make_certificate(days=1)[0]})
    imported, issued = Certificate.objects.all()
    assert browser.get(f"/directory/certificates/{issued.pk}/pem/").text == issued.pem
    browser.post(f"/directory/certificates/{imported.pk}/revoke/")
    listed = browser.get("/directory/certificates/?export=csv").getvalue().decode().splitlines()
    assert [line.split(",")[-1] for line in listed[1:]] == ["revoked", "valid"]

    holder = bearer(browser.post(f"{page}jwts/add/", {"minutes": 5}).context["secret"])
    assert holder.get(f"{DIRECTORY}me/").data["name"] == "<b>Cellar</b>"
    assert "&lt;b&gt;Cellar" in browser.post(f"{page}revoke/", follow=True).text
    assert holder.get(f"{DIRECTORY}me/").status_code == 401
    assert "Revoked" in browser.get("/changes/").text


def test_an_admin_forms_groups(scene):
    a, b, c = (enrolled(scene.add_site(name, history_days=0)).node for name in "abc")
    browser = scene.browser(Role.ADMIN)
    street, shops = (
        browser.post("/directory/groups/add/", {"portfolio": scene.portfolio.pk, "name": name}).url
        for name in ("Street", "Shops")
    )
    mistyped = browser.post(f"{street}members/add/", {"nodes": "a\nx"})
    assert ("nodes" in mistyped.context["form"].errors, Member.objects.count()) == (True, 0)
    browser.post(f"{street}members/add/", {"nodes": f" a\r\n\r\n{b.pk}"})
    browser.post(f"{shops}members/add/", {"nodes": "c", "is_administrator": "on"})
    assert (b in peers_of(a), c in peers_of(a)) == (True, False)
    browser.post(f"{street}edit/", {"name": "Street", "talks_to": c.groups.get().pk})
    browser.post(f"/directory/members/{b.memberships.get().pk}/remove/")
    assert (b in peers_of(a), a in peers_of(c)) == (False, True)
    assert "Administrator" in browser.get(shops).text
    browser.post(f"{shops}delete/")
    assert Group.objects.get().name == "Street"


def test_the_mqtt_pages_show_what_came_and_went(scene):
    node, browser = enrolled(scene.add_site("a")).node, scene.browser(Role.ADMIN)
    now, later = "2030-06-12T12:00:00Z", "2030-06-12T13:00:00Z"
    messages = {
        "dh/load": {"freq": 60, "data": [{"timestamp": now, "load": 61.5}]},
        "dh/flexibility": {"freq": 60, "data": [{"timestamp": now, "baseline": 72.5}]},
        "<i>/schedule": {"commands": [{"start": now, "end": later, "setpoint": 21.25}]},
        "ele/load": {},
    }
    for ending, message in messages.items():
        receive(f"afm/{node.pk}/{ending}", json.dumps({"sentAt": now, **message}).encode())
    scene.request(-20)
    follow_setpoints()
    page = f"{node.get_absolute_url()}mqtt/"
    text = browser.get(page).text
    for shown in ("72.5", "21.25", "&lt;i&gt;", "−20.0", "freq: Field required"):
        assert shown in text
    assert "61.5" in browser.get(f"{page}loads/").text
    assert "freq: Field required" in browser.get("/directory/mqtt/").text
    assert "vector" in browser.post(f"{page}vector/", {"vector": "dh"}).context["form"].errors
    scene.time.set(scene.window.end)
    browser.post(f"{page}vector/", {"vector": "dh"})
    assert Node.objects.get().link.vector == "dh"


def test_the_command_makes_codes_and_revokes_nodes(scene):
    def run(*arguments):
        call_command("directory", *arguments, "--json", stdout=(printed := io.StringIO()))
        return json.loads(printed.getvalue())

    scene.add_site("a", history_days=0)
    node = enrol(run("code", "a")["code"], signing_request()).node
    run("revoke", "a")
    assert [(each["id"], each["state"]) for each in run("list")] == [(str(node.pk), "revoked")]
