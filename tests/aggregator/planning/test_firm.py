from datetime import date

import numpy as np
import pytest
from scipy.stats import binom

from aggregator.planning.causes import NO_GROUP, CommonCauses
from aggregator.planning.firm import firm_kw, firm_offer
from aggregator.planning.scenarios import Risks


def risks(sites, reliability, shared=0.0):
    ones, alone = np.ones(sites), np.full(sites, NO_GROUP)
    return Risks(reliability * ones, ones, alone, alone, CommonCauses(shared, 0, 0))


@pytest.mark.parametrize("sites", [1, 3, 10, 60, 400])
def test_equal_sites_that_fail_alone_promise_the_binomial_quantile(sites):
    (power_kw,) = firm_kw(np.full((sites, 20, 1), 50.0), np.full(sites, 10.0), risks(sites, 0.8))
    assert power_kw == pytest.approx(10 * binom.ppf(0.05, sites, 0.8), rel=0.025)


def test_sites_that_fail_together_promise_less():
    load_kw, most_kw = np.full((60, 20, 1), 50.0), np.full(60, 10.0)
    alone_kw, together_kw = (firm_kw(load_kw, most_kw, risks(60, 0.8, r)) for r in (0, 0.3))
    assert together_kw < 0.8 * alone_kw


def test_the_promise_holds_on_days_that_were_not_seen():
    random = np.random.default_rng(0)
    sizes_kw = random.lognormal(1, 1, (25, 1, 1))
    load_kw = sizes_kw * random.gamma(2, 0.5, (25, 4040, 1))
    most_kw = 0.3 * sizes_kw.ravel()
    (power_kw,) = firm_kw(load_kw[:, :40], most_kw, risks(25, 0.9))
    given_kw = np.minimum(load_kw[:, 40:, 0], most_kw[:, None]) * (random.random((25, 4000)) < 0.9)
    assert 0.95 <= (given_kw.sum(axis=0) >= power_kw).mean() < 0.999


def test_a_month_rests_on_its_own_days_and_needs_three():
    days = [
        date(2030, month, day) for month, count in ((1, 5), (2, 2)) for day in range(1, count + 1)
    ]
    offer = firm_offer(np.full((1, 7, 48), 8.0), days, np.array([10.0]), risks(1, 0.99))
    assert offer.days[:3].tolist() == [5, 2, 0]
    assert (offer.power_kw[0] == 8).all()
    assert np.isnan(offer.power_kw[1:]).all()
