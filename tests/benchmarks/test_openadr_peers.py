"""Other people's clients, over real sockets. `./run bench interop` runs the same scenario."""

import pytest

from benchmarks._web_process import web_process
from benchmarks.interop.openadr_event import whole_event
from benchmarks.interop.openadr_peers import Openadr3, Openadr3Client, Openleadr


def faults_of(*peers):
    with web_process() as web:
        return whole_event(web, peers)


def test_openleadr_and_openadr3_complete_an_event_across_a_restart(transactional_db):
    assert faults_of(Openleadr, Openadr3) == {"openleadr": "", "openadr3": ""}


@pytest.mark.skipif(not Openadr3Client.is_installed(), reason="openadr3-client needs Python 3.12.")
def test_openadr3_client_completes_an_event_across_a_restart(transactional_db):
    assert faults_of(Openadr3Client) == {"openadr3_client": ""}
