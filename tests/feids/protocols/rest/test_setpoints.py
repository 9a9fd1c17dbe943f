import pytest

from blockchain.models import Entry
from feids.models import Setpoint
from feids.models.roles import Role

SETPOINTS = "/api/v1/setpoints/"


@pytest.fixture
def gateway(scene):
    site = scene.add_site("a", price="0.06")
    scene.add_site("b")
    scene.request(-80)
    return scene.api(Role.GATEWAY, site)


def opt(api, site, answer):
    setpoint = Setpoint.objects.get(site__reference=site)
    return api.post(f"{SETPOINTS}{setpoint.pk}/opt/", {"opt": answer}).status_code


def test_a_gateway_fetches_only_its_own_setpoint(gateway):
    [setpoint] = gateway.get(SETPOINTS).json()["results"]
    assert (setpoint["site"], float(setpoint["reward"])) == ("a", 1.5)
    assert [step["power_kw"] for step in setpoint["change"]] == [-50, -50]
    assert [s.site.reference for s in Setpoint.objects.exclude(fetched_at=None)] == ["a"]
    assert opt(gateway, "b", "out") == 404


def test_opting_out_is_final_and_repeats_are_harmless(gateway):
    answers = [opt(gateway, "a", answer) for answer in ("in", "in", "out", "out", "in", "maybe")]
    assert answers == [200, 200, 200, 200, 409, 400]
    assert Entry.objects.filter(kind="setpoint.answered").count() == 2


def test_a_finished_setpoint_is_no_longer_listed_or_answered(scene, gateway):
    scene.go_to(scene.window.end)
    assert gateway.get(SETPOINTS).data["results"] == []
    assert gateway.get(SETPOINTS, {"ending_after": "2030-01-01T00:00Z"}).data["count"] == 1
    assert opt(gateway, "a", "in") == 409


def test_a_dso_sees_no_site(scene, gateway):
    assert scene.dso_api.get(SETPOINTS).status_code == 403
