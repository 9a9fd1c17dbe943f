from pathlib import Path

import pytest

from gridtender.simulation import world
from gridtender.simulation.agents import AGENT_SITES, site_document
from site_agent.afm import Vector
from site_agent.config import parse_config
from tests.site_agent.sites import MONDAY, SteppedSite


@pytest.mark.parametrize("reference", AGENT_SITES)
def test_a_demo_agent_offers_flexibility_within_its_assets_rating(time, reference):
    time.set(MONDAY)
    site = next(each for each in world.simulated_sites() if each.reference == reference)
    config = parse_config(site_document(site, "http://platform"), Path())
    rows = SteppedSite(config).agent.offer.rows[Vector.ELECTRICITY]
    assert 0 < max(row.down + row.up for row in rows) <= 2.001 * site.flexible_kw
