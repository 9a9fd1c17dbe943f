"""What was taken from a person does not return with their account or role."""

from io import StringIO

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from asgiref.testing import ApplicationCommunicator
from django.contrib.auth.models import Group, User
from django.core.management import call_command
from django.test import Client
from django.urls import reverse
from guardian.models import UserObjectPermission

from feids.access.changes import COMMAND_LINE
from feids.access.passwords import reset_path
from feids.access.roles import grant, revoke
from feids.access.tokens import issue_token
from feids.directory.enrolment import make_code
from feids.directory.models import Enrolment
from feids.models import Account, Token
from feids.models.roles import Role
from gridtender.console.admin.site import site as django_admin
from gridtender.console.operations import sockets
from tests.nodes import bearer
from tests.scene import Scene

SITES = "/api/v1/sites/"


def people(*arguments):
    call_command("people", *arguments, stdout=StringIO())


def signed_in(person):
    browser = Client()
    browser.force_login(person)
    return browser


def deactivate_by_command(scene, person):
    people("deactivate", person.username)
    people("activate", person.username)


def deactivate_in_console(scene, person):
    admin, url = scene.browser(Role.ADMIN), reverse("person-edit", args=[person.pk])
    admin.post(url)
    admin.post(url, {"is_active": "on"})


def revoke_by_command(scene, person):
    people("revoke", person.username, "admin")
    people("grant", person.username, "admin")


def revoke_in_console(scene, person):
    admin, key = scene.browser(Role.ADMIN), scene.portfolio.pk
    admin.post(reverse("person-revoke", args=[person.pk]), {"holding": f"admin:portfolio:{key}"})
    admin.post(reverse("person", args=[person.pk]), {"portfolio": key, "role": "admin"})


THERE_AND_BACK = [
    deactivate_by_command,
    deactivate_in_console,
    revoke_by_command,
    revoke_in_console,
]


@pytest.mark.parametrize("there_and_back", THERE_AND_BACK)
def test_sign_ins_tokens_links_and_codes_end_for_good(scene, there_and_back):
    person, colleague = scene.user(Role.ADMIN), scene.user(Role.ADMIN)
    Account.objects.create(user=person, portfolio=scene.portfolio)
    held = [
        (signed_in(each), bearer(issue_token(each, Role.ADMIN, "script")))
        for each in (person, colleague)
    ]
    make_code(scene.add_site("a", history_days=0), person, COMMAND_LINE)
    link = reset_path(person)
    assert Client().get(link).status_code == 302

    there_and_back(scene, person)

    answers = [(page.get("/sites/").status_code, api.get(SITES).status_code) for page, api in held]
    assert answers == [(302, 401), (200, 200)]
    assert not Client().get(link).context["validlink"]
    assert not Enrolment.objects.exists()
    assert signed_in(person).get("/sites/").status_code == 200
    assert bearer(issue_token(person, Role.ADMIN, "new")).get(SITES).status_code == 200


def test_an_admin_who_drops_a_role_keeps_this_sign_in_and_their_other_roles_tokens(scene):
    person = scene.user(Role.ADMIN)
    grant(person, Role.VIEWER, scene.portfolio)
    here, there = signed_in(person), signed_in(person)
    scripts = [bearer(issue_token(person, role, "script")) for role in (Role.ADMIN, Role.VIEWER)]
    holding = {"holding": f"viewer:portfolio:{scene.portfolio.pk}"}
    here.post(reverse("person-revoke", args=[person.pk]), holding)
    assert [each.get("/sites/").status_code for each in (here, there)] == [200, 302]
    assert [each.get(SITES).status_code for each in scripts] == [200, 401]


def test_a_token_that_an_earlier_version_only_suspended_does_not_wake(scene):
    closed, demoted = scene.user(Role.VIEWER), scene.user(Role.VIEWER)
    scripts = [bearer(issue_token(each, Role.VIEWER, "script")) for each in (closed, demoted)]
    User.objects.filter(pk=closed.pk).update(is_active=False)
    revoke(demoted, Role.VIEWER, scene.portfolio)
    people("activate", closed.username)
    people("grant", demoted.username, "viewer")
    assert [each.get(SITES).status_code for each in scripts] == [401, 401]


def test_django_admin_is_no_way_round_this():
    assert not any(map(django_admin.is_registered, (User, Group, UserObjectPermission, Token)))


@pytest.mark.parametrize(
    "ending",
    [
        deactivate_by_command,
        revoke_by_command,
        lambda scene, person: people("reset-second-factor", person.username),
    ],
)
def test_an_open_socket_closes(transactional_db, time, monkeypatch, ending):
    from gridtender.asgi import application

    monkeypatch.setattr(sockets, "PULSE_SECONDS", 0.01)
    scene = Scene(time)
    cookie = signed_in(person := scene.user(Role.ADMIN)).cookies.output([], "").encode()
    headers = [(b"host", b"localhost"), (b"origin", b"http://localhost"), (b"cookie", cookie)]

    async def heard():
        scope = {"type": "websocket", "path": "/ws/portfolios/", "headers": headers}
        socket = ApplicationCommunicator(application, scope)
        await socket.send_input({"type": "websocket.connect"})
        kinds = [(await socket.receive_output(30))["type"] for _ in range(5)]
        assert kinds == ["websocket.accept", *["websocket.send"] * 4]
        await sync_to_async(ending)(scene, person)
        while kinds[-1] != "websocket.close" and len(kinds) < 50:
            kinds.append((await socket.receive_output(30))["type"])
        await socket.send_input({"type": "websocket.disconnect", "code": 1000})
        await socket.wait(30)
        return kinds

    assert async_to_sync(heard)()[-1] == "websocket.close"
