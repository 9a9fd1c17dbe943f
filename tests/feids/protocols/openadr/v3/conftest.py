import pytest


@pytest.fixture
def site(scene):
    return scene.add_site("a", max_kw=60, history_days=0, nominated_kw=100)


@pytest.fixture
def client3():
    from tests.openadr import Client3  # This file may be loaded before Django is set up.

    return Client3


@pytest.fixture
def ven(site, client3):
    return client3(site)


@pytest.fixture
def logic(scene, client3):
    return client3(scene.portfolio, "operator")
