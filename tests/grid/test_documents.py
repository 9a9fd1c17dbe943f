import json

import numpy as np
import pytest

from aggregator.planning.causes import Evidence
from grid.network import Kind, Network
from timeseries.errors import InputError

RELEASED = {
    "format": 1,
    "buses": [{"index": 0, "nominal_kv": 20}, {"index": 1, "nominal_kv": 20}],
    "branches": [{"kind": "line", "index": 0, "from_bus": 0, "to_bus": 1, "r_pu": 1, "x_pu": 2}],
    "sources": [{"bus": 0}],
}


def test_a_document_without_the_newer_fields_opens_with_their_defaults():
    network = Network.from_json(RELEASED)

    assert network.branches[0].kind is Kind.LINE
    assert (network.couplers, network.sources[0].min_kvar) == ((), None)
    assert Network.from_json(json.loads(json.dumps(network.to_json()))) == network


def test_nan_is_stored_as_null():
    document = Evidence(np.array([[1.5, np.nan]]), np.array([2.0])).to_json()

    assert document == {"format": 1, "weights": [[1.5, None]], "sums": [2.0]}
    assert np.isnan(Evidence.from_json(document).weights).tolist() == [[False, True]]


def test_damage_is_named_by_its_place():
    with pytest.raises(InputError, match=r"network is damaged: sources\.0\.bus"):
        Network.from_json(RELEASED | {"sources": [{"bus": "first"}]})
