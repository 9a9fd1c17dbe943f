"""pyld, a JSON-LD processor, says what the documents mean. It loads the context from our view."""

import pytest
from django.test import Client
from pyld import jsonld

from feids.models.roles import Role
from tests.scene import REQUESTS

LD = "application/ld+json"
TERM, XSD = "urn:gridtender:term:", "http://www.w3.org/2001/XMLSchema#"
OPTIONS = {
    "documentLoader": lambda url, _: {
        "contextUrl": None,
        "documentUrl": url,
        "document": Client().get(url).json(),
    }
}


def triples(client, url):
    answer = client.get(url, HTTP_ACCEPT=LD)
    assert (answer["Content-Type"], "Accept" in answer["Vary"]) == (LD, True)
    return jsonld.to_rdf(answer.json(), OPTIONS | {"format": "application/n-quads"})


@pytest.mark.flat_loads
def test_an_event_keeps_its_keys_and_gains_their_meaning(scene):
    scene.add_site("a")
    scene.deliver(event := scene.request(None, profile_kw=[-40, -20]))
    url = f"{REQUESTS}{event.pk}/"
    subject = f"<http://testserver{url}>"
    for found in (triples(scene.dso_api, url), triples(scene.dso_api, REQUESTS)):
        assert f"{subject} <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <{TERM}Event>" in found
        assert (
            f'{subject} <https://schema.org/startTime> "2030-06-12T14:00:00Z"^^<{XSD}dateTime>'
            in found
        )
        assert f'<{TERM}delivered_kwh> "1.5E1"^^<{XSD}double>' in found
    assert f"<http://www.w3.org/ns/hydra/core#member> {subject}" in found

    document = scene.dso_api.get(url, HTTP_ACCEPT=LD).json()
    [expanded] = jsonld.expand(document, OPTIONS)
    assert [step["@value"] for step in expanded[f"{TERM}profile_kw"][0]["@list"]] == [-40, -20]
    assert {key: document[key] for key in document if key[0] != "@"} == scene.dso_api.get(
        url
    ).json()


@pytest.mark.parametrize(("route", "kind"), [("", "Reading"), ("quarter-hours/", "QuarterHour")])
@pytest.mark.flat_loads
def test_readings_name_their_site(scene, route, kind):
    gateway = scene.api(Role.GATEWAY, scene.add_site("a", history_days=1))
    found = triples(
        gateway, f"/api/v1/readings/{route}?start=2030-06-12T11:30:00Z&end=2030-06-12T12:00:00Z"
    )
    facts = [f"<{TERM}{kind}>", f'<{TERM}site> "a"', f'<{TERM}power_kw> "1.0E2"^^<{XSD}double>']
    assert [found.count(fact) for fact in facts] == [2, 2, 2]


def test_errors_stay_problem_documents(scene):
    gateway = scene.api(Role.GATEWAY, scene.add_site("a", history_days=0))
    answer = gateway.get("/api/v1/readings/?site=b", HTTP_ACCEPT=LD)
    assert (answer["Content-Type"], "@context" in answer.json()) == (
        "application/problem+json",
        False,
    )
    assert gateway.get("/api/v1/readings/flags/", HTTP_ACCEPT=LD).status_code == 406
