"""pytest may load this before Django is set up, so the fixtures import what they need."""

import pytest


@pytest.fixture
def dso(scene):
    from tests.aggregator.protocols.uftp.dso import Dso

    scene.add_site("a")
    return Dso(scene)


@pytest.fixture
def xsd():
    from tests.aggregator.protocols.uftp.dso import xsd_schema

    return xsd_schema() or pytest.skip("The UFTP XSDs are not here.")
