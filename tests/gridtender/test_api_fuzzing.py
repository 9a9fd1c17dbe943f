"""Schemathesis reads our OpenAPI document, and sends what it allows and what it forbids.

No worker runs, so an address that it makes up is stored and never called.
FUZZ_EXAMPLES=20 gives a longer run.
"""

import json
import os
import random
import re
from contextlib import suppress
from functools import partial

import pytest
import schemathesis
from django.core.signals import request_finished, request_started
from django.core.wsgi import get_wsgi_application
from django.db import close_old_connections, transaction
from django.test import Client
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from aggregator.protocols.webhooks.models import Webhook
from benchmarks._routes import all_routes, one_row_of_each_model
from feids.access.tokens import issue_machine_token, issue_token
from feids.models import Asset
from feids.models.roles import Role
from gridtender.console.metering.mappings import EXAMPLE as RULES
from tests.scene import fields_named

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 3))
# What PostgreSQL, or Python's own types, cannot hold.
AWKWARD_IN_URLS = ["a\0b", "9" * 30, "²", "1e999", "0001-01-01T00:00+14:00", "9999-12-31", "1-01"]
AWKWARD = [*AWKWARD_IN_URLS, "\ud800", 10**400, -(2**63), None, [[]], {"\0": "\0"}, "x" * 5000]


@pytest.fixture
def application(tokens):
    """As with Django's test client, a request must not close the test's connection."""
    for signal in (request_started, request_finished):
        signal.disconnect(close_old_connections)
    yield get_wsgi_application()
    for signal in (request_started, request_finished):
        signal.connect(close_old_connections)


@pytest.fixture
def tokens(scene):
    """Of an admin, a DSO and a gateway, in a portfolio with a settled event."""
    site = scene.add_site("a")
    Asset.objects.create(site=site, reference="a", kind="pv", rated_kw=1)
    Webhook.objects.create(portfolio=scene.portfolio, dso=scene.dso, url="https://a.invalid")
    scene.portfolio.mappings.create(name="1", rules=RULES)
    scene.deliver(scene.request(-40))
    return {
        Role.ADMIN: issue_token(scene.user(Role.ADMIN), Role.ADMIN, "fuzz"),
        Role.DSO: issue_machine_token(Role.DSO, scene.dso, name="fuzz"),
        Role.GATEWAY: issue_machine_token(Role.GATEWAY, site, name="fuzz"),
    }


def real_addresses():
    """Made-up ids find nothing, and would leave most of each view untried."""
    rows = one_row_of_each_model()
    return [route.address(rows) for route in all_routes() if route.name.startswith("api:")]


def cases_of(operation):
    cases = []

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=[*HealthCheck])
    @given(st.one_of(operation.as_strategy(generation_mode=mode) for mode in GenerationMode))
    def collect(case):
        cases.append(case)

    with suppress(Unsatisfiable):
        collect()
    return cases


def with_real_names(values, names):
    if isinstance(values, list):
        return [with_real_names(each, names) for each in values]
    if isinstance(values, dict):
        return {name: names.get(name, value) for name, value in values.items()}
    return values


def with_one_awkward(values, chance):
    if isinstance(values, list) and values:
        return [with_one_awkward(values[0], chance), *values[1:]]
    if isinstance(values, dict) and values:
        name = chance.choice(sorted(values))
        return values | {name: with_one_awkward(values[name], chance)}
    return chance.choice(AWKWARD)


def requests_for(operation, names, addresses, chance):
    """Each case as it was made; then aimed at real rows; then with one awkward value as well."""
    template = re.compile(re.sub(r"{(\w+)}", r"(?P<\1>[0-9a-f-]+)", operation.path))
    real = next(filter(None, map(template.fullmatch, addresses)), None)
    for case in cases_of(operation):
        yield case
        body, query = (with_real_names(part, names) for part in (case.body, case.query))
        ids = real.groupdict() if real else case.path_parameters
        aimed = partial(operation.Case, path_parameters=ids, media_type=case.media_type)
        if (ids, body, query) != (case.path_parameters, case.body, case.query):
            yield aimed(body=body, query=query)
        if isinstance(body, dict | list) and case.media_type == "application/json":
            yield aimed(body=json.dumps(with_one_awkward(body, chance)).encode())
        elif parameters := [parameter.name for parameter in operation.query]:
            yield aimed(
                query={"site": "a", chance.choice(parameters): chance.choice(AWKWARD_IN_URLS)}
            )


@pytest.mark.long
def test_no_request_brings_a_server_error(scene, application, tokens, caplog):
    schema = schemathesis.openapi.from_wsgi("/api/v1/schema/", application)
    names = {"congestion_point": scene.point.reference, "site": "a"}
    addresses, chance = real_addresses(), random.Random(8)
    faults, statuses = {}, set()
    for operation in (each.ok() for each in schema.get_all_operations()):
        admitted = dict(tokens)
        for case in requests_for(operation, names, addresses, chance):
            for role, token in [*admitted.items()]:
                with transaction.atomic():
                    answer = case.call(headers={"Authorization": f"Bearer {token}"})
                    transaction.set_rollback(True)
                statuses.add((role, answer.status_code))
                if answer.status_code == 403:
                    del admitted[role]
                if answer.status_code >= 500:
                    error = repr(caplog.records[-1].exc_info[1])[:200]
                    sent = (case.path_parameters, case.query, case.body)
                    faults[operation.label, error[:30]] = (
                        f"{operation.label}: {error} {sent!a:.500}"
                    )
    assert not faults, "\n".join(faults.values())
    assert statuses >= {(role, status) for role in tokens for status in (200, 400, 403)}


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"policy": "\ud800"}, "policy"),
        ({"\ud800": 1}, "\\ud800"),
        ({"readings_wait_minutes": 10**400}, "readings_wait_minutes"),
    ],
)
def test_half_a_character_or_a_vast_number_is_refused_by_name(scene, body, field):
    token = issue_token(scene.user(Role.ADMIN), Role.ADMIN, "test")
    answer = Client(headers={"Authorization": f"Bearer {token}"}).patch(
        f"/api/v1/dso-contracts/{scene.contract.pk}/", body, content_type="application/json"
    )
    assert set(fields_named(answer)) == {field}
