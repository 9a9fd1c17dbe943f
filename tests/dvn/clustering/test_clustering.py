import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvn.clustering.behaviour import OUTLIER, find_behaviours
from dvn.clustering.clusters import cluster_sites
from dvn.clustering.drift import find_moves
from dvn.clustering.engagement import Activity, Engagement, engagement_scores
from dvn.clustering.profiles import Profiles
from dvn.clustering.segmentation import Sizes, propose_dvns
from timeseries.errors import InputError


def peaking_at(hours, slots=24, noise=0.05):
    """Simulated sites that can shed about 4 kW around the given hours."""
    angle = (np.arange(slots) * 24 / slots - np.asarray(hours, float)[:, None]) * np.pi / 12
    down_kw = 4 * np.exp(4 * (np.cos(angle) - 1))
    down_kw *= np.random.default_rng(0).lognormal(0, noise, down_kw.shape)
    return Profiles(np.zeros_like(down_kw), down_kw)


def test_profiles_drop_odd_days_and_weigh_by_reliability():
    days_kw = np.tile(np.array([4, 4, 400, np.nan])[None, :, None], (2, 1, 24))
    days_kw[1, :, 0] = np.nan
    profiles = Profiles.of(days_kw, days_kw, reliability=np.array([1, 0.5]))
    assert profiles.down_kw[:, :2].tolist() == [[4, 4], [0, 2]]


def test_distance_ignores_the_interval_length_and_wraps_at_midnight():
    pairs = [
        peaking_at(hours, slots, 0).points for hours in ([23, 1], [11, 13]) for slots in (24, 96)
    ]
    distances = [np.linalg.norm(first - second) for first, second in pairs]
    assert distances == pytest.approx([distances[0]] * 4, rel=0.05)


@pytest.mark.parametrize("scale", [1, 30])
def test_planted_behaviours_are_found(scale):
    counts = np.array([30, 20, 10]) * scale
    behaviour = find_behaviours(peaking_at(np.repeat([7, 13, 19], counts)))
    assert behaviour.tolist() == np.repeat([0, 1, 2], counts).tolist()


def test_unreliable_sites_form_their_own_behaviour():
    days_kw = peaking_at([18] * 30).down_kw[:, None]
    behaviour = find_behaviours(Profiles.of(days_kw, days_kw, np.repeat([1, 0.1], [20, 10])))
    assert behaviour.tolist() == [0] * 20 + [1] * 10


@pytest.mark.parametrize("sites", [1, 2, 600])
def test_identical_sites_are_one_behaviour(sites):
    assert not find_behaviours(Profiles(np.zeros((sites, 24)), np.zeros((sites, 24)))).any()


def test_clusters_split_by_engagement_and_leave_outliers_out():
    profiles = peaking_at([18] * 24 + [5])
    clustering = cluster_sites(profiles, np.array([0.7, 0.9] * 6 + [0.1] * 13))
    assert clustering.outliers.tolist() == [24]
    keen, reluctant = clustering.clusters
    assert (keen.engagement, reluctant.engagement) == (Engagement.HIGH, Engagement.LOW)
    assert reluctant.sites.tolist() == list(range(12, 24))
    assert (keen.engagement_score.mean, keen.engagement_score.variance) == pytest.approx(
        (0.8, 0.01)
    )
    assert keen.down_kw.mean[18] == pytest.approx(4, rel=0.05)


def test_engagement_is_derived_unless_imported():
    new, keen, absent = [0] * 6, [16, 16, 16, 0, 15, 90], [16, 0, 16, 16, 0, 90]
    activity = Activity(*np.transpose([new, keen, absent, absent]))
    scores = engagement_scores(activity, imported=np.array([np.nan] * 3 + [0.77]))
    assert scores == pytest.approx([0.5, 0.88, 0.12, 0.77])
    with pytest.raises(InputError, match="from 0 to 1"):
        engagement_scores(activity, imported=np.full(4, 77))


def test_a_small_group_joins_the_most_similar_one_of_its_section():
    profiles = peaking_at([7] * 10 + [19] * 10 + [17] * 2 + [17])
    behaviour = np.repeat([0, 1, 2, OUTLIER], [10, 10, 2, 1])
    proposal = propose_dvns(profiles, behaviour, ["north"] * 22 + ["south"])
    assert [(dvn.section, dvn.behaviour, dvn.sites.tolist()) for dvn in proposal] == [
        ("north", 0, list(range(10))),
        ("north", 1, list(range(10, 22))),
        ("south", OUTLIER, [22]),
    ]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 9999), st.integers(1, 200), st.integers(1, 12), st.integers(-1, 30))
def test_every_site_gets_one_dvn_of_a_fitting_size(seed, sites, least, slack):
    random, sizes = np.random.default_rng(seed), Sizes(least, 2 * least + slack)
    section, behaviour = random.integers(3, size=sites), random.integers(-1, 5, size=sites)
    proposal = propose_dvns(peaking_at(4 * behaviour), behaviour, section.tolist(), sizes)
    assert sorted(site for dvn in proposal for site in dvn.sites) == list(range(sites))
    for dvn in proposal:
        assert set(section[dvn.sites]) == {dvn.section}
        assert min(least, (section == dvn.section).sum()) <= len(dvn.sites) <= sizes.most


def moves(hour=19, days=30, in_event=False, section="north", sizes=None):
    """Site 0 belongs to the morning DVN, but now peaks at `hour`."""
    found = find_moves(
        peaking_at([hour] + [7] * 11 + [19] * 12),
        dvn=["morning"] * 12 + ["evening"] * 12,
        section=["north"] * 12 + [section] * 12,
        days_in_dvn=np.full(24, days),
        in_event=np.full(24, in_event),
        sizes=sizes or Sizes(),
    )
    return [(move.site, move.source, move.target) for move in found]


def test_a_drifted_site_moves():
    assert moves() == [(0, "morning", "evening")]


@pytest.mark.parametrize(
    "obstacle",
    [
        {"hour": 14},
        {"days": 3},
        {"in_event": True},
        {"section": "south"},
        {"sizes": Sizes(12, 50)},
        {"sizes": Sizes(2, 12)},
    ],
)
def test_a_site_stays_when_in_doubt_or_bound(obstacle):
    assert moves(**obstacle) == []
