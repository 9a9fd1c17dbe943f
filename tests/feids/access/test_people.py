"""Accounts, passwords and tokens, and what one portfolio's admin must never gain."""

import json
import re

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command
from django.test import Client
from django.urls import reverse
from rest_framework.test import APIClient

from feids.access.passwords import reset_path
from feids.access.roles import grant, grants_of
from feids.access.tokens import issue_token
from feids.models import Change, Token
from feids.models.roles import Role
from gridtender.mail import mail_settings
from tests.scene import REQUESTS, Scene
from timeseries.errors import InputError
from timeseries.intervals import DAY

PASSWORD = "a long and unusual phrase"


def choose_password(link):
    visitor = Client()
    page = visitor.get(link, follow=True)
    if not page.context["validlink"]:
        return False
    typed = {"new_password1": PASSWORD, "new_password2": PASSWORD}
    return visitor.post(page.redirect_chain[-1][0], typed).status_code == 302


def sign_in(username, password=PASSWORD, **options):
    return Client(**options).post("/login/", {"username": username, "password": password})


def bearer(token):
    return APIClient(headers={"Authorization": f"Bearer {token}"})


def test_an_admin_adds_a_person_who_chooses_their_own_password(scene):
    admin = scene.browser(Role.ADMIN)
    typed = {"username": "desk", "portfolio": scene.portfolio.pk, "role": "operator"}
    link = admin.post("/people/add/", typed).context["link"]
    assert "taken" in admin.post("/people/add/", typed | {"username": "DESK"}).text
    assert choose_password(link)
    assert not choose_password(link)
    assert sign_in("desk").url == "/"

    desk = User.objects.get(username="desk")
    key = f"operator:portfolio:{scene.portfolio.pk}"
    admin.post(reverse("person-revoke", args=[desk.pk]), {"holding": key})
    assert sign_in("desk").url == "/account/"
    admin.post(reverse("person", args=[desk.pk]), typed | {"role": "dso"})
    assert sign_in("desk").url == "/requests/"
    admin.post(reverse("person-edit", args=[desk.pk]), {"email": ""})
    assert sign_in("desk").status_code == 200
    actions = [change.action for change in Change.objects.reverse()]
    assert actions == ["created", "granted", "revoked", "granted", "changed"]


def test_an_admin_cannot_take_over_anyone_who_reaches_further(scene):
    other = Scene(scene.time)
    root, shared, their_dso = (scene.user(Role.VIEWER) for _ in range(3))
    User.objects.filter(pk=root.pk).update(is_superuser=True)
    grant(shared, Role.VIEWER, other.portfolio)
    grant(their_dso, Role.DSO, other.dso)
    admin = scene.browser(Role.ADMIN)
    for person in (root, shared, their_dso, other.user(Role.ADMIN)):
        issue_token(person, Role.VIEWER, "Theirs")
        for route, key in [
            ("person-edit", person.pk),
            ("person-reset-link", person.pk),
            ("token-revoke", person.tokens.get().pk),
        ]:
            answer = admin.post(reverse(route, args=[key]), {"email": "mine@example.org"})
            assert answer.status_code == 404, (person, route)
    assert other.portfolio.name not in admin.get("/people/").text
    assert "Theirs" not in admin.get("/tokens/").text
    key = f"viewer:portfolio:{other.portfolio.pk}"
    admin.post(reverse("person-revoke", args=[shared.pk]), {"holding": key})
    assert other.portfolio.pk in grants_of(User.objects.get(pk=shared.pk))[Role.VIEWER]["portfolio"]


def test_an_admin_cannot_give_out_another_portfolio(scene):
    admin, other = scene.browser(Role.ADMIN), Scene(scene.time)
    typed = {
        "username": "x",
        "name": "x",
        "days": 1,
        "portfolio": other.portfolio.pk,
        "role": "dso",
    }
    for url in ("/people/add/", "/tokens/add/", reverse("person", args=[User.objects.get().pk])):
        assert list(admin.post(url, typed).context["form"].errors) == ["portfolio"]


def test_a_kept_link_dies_when_the_person_gains_a_role(scene):
    person = scene.user(Role.VIEWER)
    link = reset_path(person)
    grant(person, Role.ADMIN, Scene(scene.time).portfolio)
    assert not choose_password(link)


def test_guessing_is_throttled_without_shutting_the_owner_out(scene):
    User.objects.create_user("desk", password=PASSWORD)
    assert [sign_in("desk").status_code for _ in range(6)] == [302] * 6
    assert [sign_in("DESK", "guess").status_code for _ in range(6)] == [200] * 5 + [429]
    assert sign_in("desk").status_code == 429
    assert sign_in("desk", REMOTE_ADDR="127.0.0.2").status_code == 302


def test_one_address_cannot_try_many_names(scene):
    statuses = [sign_in(f"name-{number}", "guess").status_code for number in range(51)]
    assert statuses == [200] * 50 + [429]


def test_django_admin_has_no_login_of_its_own(scene):
    User.objects.create_superuser("root", password=PASSWORD)
    visitor = Client()
    answer = visitor.post("/admin/login/", {"username": "root", "password": PASSWORD})
    assert answer.url == "/login/?next=/admin/"
    assert "_auth_user_id" not in visitor.session


def test_a_password_is_reset_by_email_where_there_is_a_mail_server(scene, settings, mailoutbox):
    User.objects.create_user("desk", "desk@example.org", "forgotten")
    assert "no mail server" in Client().post("/reset/", {"email": "desk@example.org"}).text
    settings.CAN_SEND_EMAIL, settings.PUBLIC_URL = True, "https://flex.example.org"
    for address in ["nobody@example.org", *["desk@example.org"] * 5]:
        assert Client().post("/reset/", {"email": address}).url == "/login/"
    assert len(mailoutbox) == 3
    assert choose_password(re.search(r"https://flex.example.org(\S+)", mailoutbox[0].body)[1])
    assert sign_in("desk").status_code == 302


def test_changing_a_password_or_address_needs_the_password(scene):
    person, browser, elsewhere = (
        User.objects.create_user("desk", password="old"),
        Client(),
        Client(),
    )
    browser.force_login(person)
    elsewhere.force_login(person)
    typed = {"new_password1": PASSWORD, "new_password2": PASSWORD, "email": "new@example.org"}
    for url in ("/account/email/", "/account/password/"):
        for tried, status in [("guess", 200), ("old", 302)]:
            answer = browser.post(url, typed | {"password": tried, "old_password": tried})
            assert answer.status_code == status
    assert User.objects.get().email == "new@example.org"
    assert [each.get("/account/").status_code for each in (browser, elsewhere)] == [200, 302]


def test_the_mail_url_gives_djangos_settings():
    found = mail_settings("smtps://me%40example.org:p%2Fw@mail.example.org")
    assert [found[f"EMAIL_{key}"] for key in ("HOST_USER", "HOST_PASSWORD", "PORT", "USE_SSL")] == [
        "me@example.org",
        "p/w",
        465,
        True,
    ]
    for url in ("mail.example.org", "http://x:25", "smtp://x:port"):
        with pytest.raises(InputError):
            mail_settings(url)


@pytest.mark.parametrize(("over", "reached"), [("a", ["a"]), ("", ["a", "b"])])
def test_a_gateway_token_reaches_its_site_or_all_of_them(scene, over, reached):
    for reference in "ab":
        scene.add_site(reference, history_days=0)
    Scene(scene.time).add_site("c", history_days=0)
    admin = scene.browser(Role.ADMIN)
    typed = {
        "name": "Box",
        "days": 2,
        "portfolio": scene.portfolio.pk,
        "role": "gateway",
        "over": over,
    }
    secret = admin.post("/tokens/add/", typed).context["secret"]
    assert [
        site["reference"] for site in bearer(secret).get("/api/v1/sites/").data["results"]
    ] == reached
    assert secret not in admin.get("/tokens/").text + admin.get("/changes/").text
    assert "Box" in admin.get("/tokens/?export=csv").getvalue().decode()
    admin.post(reverse("token-revoke", args=[Token.objects.get().pk]))
    assert bearer(secret).get("/api/v1/sites/").status_code == 401


def test_a_personal_token_is_no_more_than_its_owner_and_expires(scene):
    viewer, admin = scene.browser(Role.VIEWER), scene.browser(Role.ADMIN)
    url, typed = "/account/tokens/add/", {"name": "Script", "days": 2, "role": "admin"}
    assert list(viewer.post(url, typed).context["form"].errors) == ["role"]
    api = bearer(admin.post(url, typed | {"read_only": "on"}).context["secret"])
    assert api.delete(f"/api/v1/dsos/{scene.dso.pk}/").status_code == 403
    assert api.get("/api/v1/dsos/").status_code == 200
    scene.time.advance(2 * DAY)
    assert api.get("/api/v1/dsos/").status_code == 401


def test_the_commands_do_what_the_pages_do(scene, capsys):
    def run(*arguments):
        call_command(*map(str, arguments), "--json")
        return json.loads(capsys.readouterr().out)

    assert choose_password(run("people", "add", "desk", "viewer")["link"])
    run("people", "grant", "desk", "dso", "--over", "North grid")
    assert run("people", "revoke", "desk", "viewer")["roles"] == ["DSO: North grid"]
    assert run("people", "deactivate", "desk")["state"] == "deactivated"
    api = bearer(run("tokens", "issue", "dso")["token"])
    assert api.post(REQUESTS, scene.body()).status_code == 201
    (listed,) = run("tokens", "list")
    assert (listed["over"], run("tokens", "revoke", listed["id"])["state"]) == (
        ["North grid"],
        "revoked",
    )
    assert api.get(REQUESTS).status_code == 401
    assert [person["username"] for person in run("people", "list")] == ["desk"]
    for wrong in (
        ["people", "add", "no spaces", "viewer"],
        ["tokens", "issue", "gateway", "--over=?"],
    ):
        with pytest.raises(InputError):
            run(*wrong)
