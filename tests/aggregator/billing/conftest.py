import pytest


@pytest.fixture
def event(scene):
    """On flat loads, settled in June 2030: 1.50 to a, 1.35 to b, and 4.43 from the DSO."""
    scene.is_flat = True
    scene.add_site("a", price="0.06")
    scene.add_site("b", price="0.09")
    scene.deliver(event := scene.request(-80, reference="first"))
    return event


@pytest.fixture
def sites(scene, event):
    return {site.reference: site for site in scene.portfolio.sites.all()}


@pytest.fixture
def admin(scene):
    # Imported late: pytest may load this file before Django is set up.
    from feids.models.roles import Role

    return scene.browser(Role.ADMIN)
