import io
import json

import pytest
from django.core.management import call_command

from dvn.negotiation.driver import CASES, read_case, run_case
from timeseries.errors import InputError


def test_the_five_published_cases_pass():
    call_command("negotiate", "--json", stdout=(output := io.StringIO()))
    assert [case["faults"] for case in json.loads(output.getvalue())] == [[]] * 5


def test_a_case_fails_when_the_agents_do_something_else():
    longer, poorer = read_case(CASES / "b_ttl.json"), read_case(CASES / "d_partial_offers.json")
    longer["initialStates"]["A"]["constraintsModule"] = [{"TTL": 3}]
    assert run_case(longer)[-1] == 'D received {"type": 5}.'
    poorer["initialStates"]["C"]["forecastModule"] = [[0, 100_000]]
    assert "H's demandSupplyModule ends at 350000 W, not 500000 W." in run_case(poorer)


@pytest.mark.parametrize(
    "content", [b"", b"\xff\x00\xfe", b"[]", b'{"agents": ["A"], "connections": [["A", "B"]]}']
)
def test_a_file_that_is_no_case_is_refused(tmp_path, content):
    (path := tmp_path / "case.json").write_bytes(content)
    with pytest.raises(InputError):
        run_case(read_case(path))
