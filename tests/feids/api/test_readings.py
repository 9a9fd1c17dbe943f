import pytest

from feids.access.roles import Role
from feids.models import Reading
from tests.scene import fields_named

READINGS = "/api/v1/readings/"
READING = {"site": "a", "start": "2030-06-12T11:45:00Z", "minutes": 15, "power_kw": -2.5}


@pytest.fixture
def gateway(scene):
    scene.add_site("b", history_days=0)
    return scene.api(Role.GATEWAY, scene.add_site("a", history_days=0))


def test_a_reading_keeps_its_sign_and_can_be_sent_twice(gateway):
    for _ in range(2):
        assert gateway.post(READINGS, [READING, READING]).status_code == 204
    assert [(row.power_kw, row.minutes) for row in Reading.objects.all()] == [(-2.5, 15)]


@pytest.mark.parametrize(
    "change",
    [{"site": "b"}, {"power_kw": "nan"}, {"start": "2030-06-12T13:00:00Z"}, {"minutes": 7}],
)
def test_one_bad_reading_refuses_the_batch(gateway, change):
    answer = gateway.post(READINGS, [READING, {**READING, **change}])
    assert fields_named(answer) == [f"[1].{next(iter(change))}"]
    assert not Reading.objects.exists()
