"""Writers of one site's data take turns."""

import numpy as np

from feids.readings import wire

# Sites share locks, because PostgreSQL has room for only some thousands.
LOCKS = 64
_LOCK = """
    SELECT count(pg_advisory_xact_lock(hashtext('readings'), number))
    FROM unnest(%(numbers)s::int[]) AS number
"""


def lock_sites(site_ids: np.ndarray) -> None:
    """Wait for whoever else is writing these sites' data, until this transaction ends."""
    wire.execute(_LOCK, {"numbers": wire.array(np.flatnonzero(np.bincount(site_ids % LOCKS)))})
