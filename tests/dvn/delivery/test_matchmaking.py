import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dvn.delivery.matchmaking import Candidates, rebalance


@given(st.integers(0, 10**6), st.floats(-40, 40), st.floats(0, 30))
def test_no_site_is_asked_beyond_its_terms_or_the_grid_and_an_easy_gap_is_closed(seed, gap, limit):
    random = np.random.default_rng(seed)
    most_kw = random.integers(2, 12, (8, 1)) * 1.0
    sites = Candidates(
        asked_kw=most_kw * random.choice([0, 0.5, 1], (8, 1)),
        most_kw=most_kw,
        min_kw=0.5 * most_kw[:, 0] * random.integers(0, 2, 8),
        share=random.choice([0.5, 1], 8),
        price=random.random(8),
        reliability=random.uniform(0.5, 1, 8),
        fairness=np.ones(8),
    )
    added_kw = rebalance(np.array([gap]), sites, lambda kw: abs(kw[:4]).sum() <= limit)
    level_kw, moved_kw = (sites.asked_kw + added_kw)[:, 0], sites.share @ added_kw[:, 0]
    assert ((level_kw == 0) | (level_kw >= sites.min_kw) & (level_kw <= most_kw[:, 0])).all()
    assert abs(added_kw[:4]).sum() <= limit
    if gap < 0:
        assert gap - 0.002 <= moved_kw <= 0
    else:
        free_kw = sites.share[4:] @ (most_kw - sites.asked_kw)[4:, 0]
        assert min(gap, free_kw) - 0.002 <= moved_kw <= gap + sites.min_kw.max() + 0.002
