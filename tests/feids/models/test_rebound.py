import pytest

from feids.models import SiteContract
from timeseries import clock


@pytest.mark.parametrize(
    ("assets", "agreed", "expected"),
    [
        ({}, None, 0),
        ({"flexible_load": 9}, None, 0),
        ({"pv": 9, "wind": 3}, None, 0),
        ({"boiler": 0}, None, 0),
        ({"ev_charger": 11, "pv": 5}, None, 1),
        ({"heat_pump": 3}, None, 0.7),
        ({"battery": 2, "boiler": 1, "heat_pump": 5, "flexible_load": 2}, None, 0.65),
        ({"ev_charger": 11}, 0, 0),
        ({}, 0.4, 0.4),
    ],
)
def test_rebound_is_as_agreed_or_else_by_the_assets(scene, assets, agreed, expected):
    site, other = (scene.add_site(name, history_days=0, rebound_share=agreed) for name in "ab")
    other.assets.create(reference="car", kind="ev_charger", rated_kw=7)
    site.assets.create(reference="gone", kind="boiler", rated_kw=7, retired_at=clock.now())
    for kind, rated_kw in assets.items():
        site.assets.create(reference=kind, kind=kind, rated_kw=rated_kw, capacity_kwh=5)
    contract = SiteContract.objects.with_rebound().get(site=site)
    assert contract.expected_rebound_share == pytest.approx(expected)
