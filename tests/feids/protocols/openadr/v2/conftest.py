import pytest


@pytest.fixture
def site(scene):
    return scene.add_site("a", max_kw=60, price="0.08", history_days=0, nominated_kw=100)


@pytest.fixture
def ven(site):
    from tests.openadr import Ven2  # This file may be loaded before Django is set up.

    ven = Ven2(site)
    ven.register()
    return ven
