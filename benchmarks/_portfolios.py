"""Simulated portfolios for the planning benchmarks."""

import numpy as np

from aggregator.planning import Offers
from grid.documents import Floats, Ints

DSO_PRICE_PER_KWH = 0.11067  # Venizelou et al. (2023), Table 1; customers get 60 to 90% of it


def simulated_offers(random: np.random.Generator, bus: Ints, max_kw: Floats) -> Offers:
    """Sites that deliver 80% of the time on average, each with a minimum and a longest run."""
    count, intervals = len(bus), int(max_kw.shape[1])
    price = DSO_PRICE_PER_KWH * random.uniform(0.6, 0.9, count)
    return Offers(
        site=tuple(f"site-{number}" for number in range(count)),
        price=price,
        max_kw=max_kw,
        min_kw=max_kw * random.uniform(0.3, 0.9, (count, 1)),
        penalty=price / 6,
        bus=bus,
        reliability=random.beta(8, 2, count),
        absolute_fairness=random.uniform(0.4, 0.6, count),
        capacity_fairness=random.uniform(0.7, 1.0, count),
        requests=np.zeros(count, dtype=np.int64),
        average_kw=0.9 * max_kw.mean(axis=1),
        longest_run=random.integers((intervals + 1) // 2, intervals + 1, count),
        rebound_share=np.zeros(count),
        rebound_intervals=np.ones(count, dtype=np.int64),
        pinned=np.zeros(count, dtype=bool),
        excluded=np.zeros(count, dtype=bool),
    )
