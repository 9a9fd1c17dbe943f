import json

from django.core.files.uploadedfile import SimpleUploadedFile

from feids.models import Reading
from feids.models.roles import Role
from feids.protocols.mappings.models import PayloadMapping
from tests.scene import Scene, fields_named

RULES = json.dumps(
    {
        "format": "xml",
        "rows": "log/value",
        "site": {"path": "@ean", "by": "connection_id"},
        "time": {"path": "@at"},
        "minutes": 15,
        "power_kw": {"path": ".", "unit": "W"},
    }
)
ROUTE = "/api/v1/mapped-readings/acme/"


def payload(*values, at="2030-06-12T11:00:00Z"):
    rows = (f'<value ean="ean-{site}" at="{at}">{watts}</value>' for site, watts in values)
    return f"<log>{''.join(rows)}</log>"


def test_an_admin_previews_and_saves_a_mapping_and_a_gateway_posts_through_it(scene):
    site, admin = scene.add_site("a", history_days=0), scene.browser(Role.ADMIN)
    form = {"portfolio": scene.portfolio.pk, "name": "acme", "sample": payload(("a", 1234))}
    upload = SimpleUploadedFile("rules.json", RULES.encode("utf-16"))
    page = admin.post("/mappings/new/", form | {"rules_file": upload, "preview": 1})
    assert "1.234" in page.context["preview"].as_html(page.wsgi_request)
    assert (page.context["form"]["rules"].value(), PayloadMapping.objects.count()) == (RULES, 0)

    for fault in ({"rules": "{}"}, {"sample": payload(("a", "1e20"))}):
        page = admin.post("/mappings/new/", form | {"rules": RULES} | fault)
        assert page.context["form"].errors.keys() == fault.keys()
    assert ROUTE in admin.post("/mappings/new/", form | {"rules": RULES}, follow=True).text
    assert admin.post("/mappings/new/", form | {"rules": RULES}).context["form"].errors
    assert not Reading.objects.exists()

    gateway = scene.api(Role.GATEWAY, site)
    answer = gateway.post(ROUTE, payload(("a", 1234), ("a", "")), content_type="text/xml")
    assert answer.data == {"new": 1, "corrected": 0, "repeated": 0, "skipped": 1}
    assert Reading.objects.get().power_kw == 1.234
    assert gateway.post(ROUTE, payload(("a", "")), content_type="text/xml").data["skipped"] == 1

    admin.post(f"/mappings/{PayloadMapping.objects.get().pk}/remove/")
    assert gateway.post(ROUTE, payload(("a", 1)), content_type="text/xml").status_code == 404


def test_a_mapping_opens_no_other_site_and_a_fault_stores_nothing(scene):
    ours, _ = (scene.add_site(name, history_days=0) for name in "ab")
    scene.portfolio.mappings.create(name="acme", rules=RULES)
    gateway = scene.api(Role.GATEWAY, ours)
    faulty = [payload(("a", 1), ("b", 1)), payload(("a", 1), at="2031-01-01T00:00Z"), "<log>", ""]
    answers = [gateway.post(ROUTE, body, content_type="text/xml") for body in faulty]
    assert [fields_named(answer) for answer in answers] == [
        ["body"],
        ["[0].start"],
        ["body"],
        ["body"],
    ]
    stranger = scene.api(Role.GATEWAY, Scene(scene.time).add_site("a", history_days=0))
    assert stranger.post(ROUTE, payload(("a", 1)), content_type="text/xml").status_code == 404
    assert not Reading.objects.exists()
