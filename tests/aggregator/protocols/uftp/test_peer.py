import pytest

from benchmarks.interop.uftp_peer import passes


@pytest.mark.long
def test_shapeshifters_dso_completes_an_event_across_a_restart():
    assert passes()
