import base64
import hmac
import time
from io import StringIO

import pytest
from django.core.management import call_command
from django.db import connection
from django.test import Client
from django_otp.plugins.otp_totp.models import TOTPDevice

from feids.access.changes import COMMAND_LINE
from feids.access.people import Holding, add_person
from feids.models import Change
from feids.models.roles import Role
from tests.scene import Scene

PASSWORD = "long enough to pass"


def code_for(key, steps_ahead=0, now=None):
    """RFC 6238, written out apart from the library."""
    counter = int(now or time.time()) // 30 + steps_ahead
    digest = hmac.digest(base64.b32decode(key), counter.to_bytes(8), "sha1")
    offset = digest[-1] & 15
    return f"{int.from_bytes(digest[offset : offset + 4]) % 2**31 % 10**6:06}"


def test_the_codes_here_match_the_rfcs_table():
    assert code_for(base64.b32encode(b"12345678901234567890"), now=59) == "287082"


class Person:
    def __init__(self, scene, role, target=None):
        holding = Holding(role, target or scene.portfolio)
        self.user = add_person(f"{role}-{scene.portfolio.pk}", "", holding, COMMAND_LINE)
        self.user.set_password(PASSWORD)
        self.user.save()
        self.sign_in()

    def sign_in(self, query=""):
        self.browser = Client()
        login = {"username": self.user.username, "password": PASSWORD}
        return self.browser.post(f"/login/{query}", login).url

    def set_up(self, url="/account/second-factor/", password=PASSWORD):
        self.key = self.browser.get(url).context["key"]
        answer = self.browser.post(url, {"code": code_for(self.key), "password": password})
        self.recovery_codes = answer.context.get("codes")
        return answer

    def give(self, code):
        return self.browser.post("/login/code/", {"code": code})

    @property
    def is_in(self):
        return self.browser.get("/account/").status_code == 200


@pytest.fixture
def admin(scene):
    admin = Person(scene, Role.ADMIN)
    admin.set_up()
    return admin


def require(admin, *portfolios):
    return admin.browser.post("/people/second-factor/", {"portfolios": [p.pk for p in portfolios]})


def test_the_password_alone_no_longer_signs_in(admin):
    assert admin.is_in
    assert admin.sign_in("?next=/people/") == "/login/code/"
    assert not admin.is_in
    assert admin.browser.get("/admin/").status_code == 302
    assert admin.browser.get("/login/second-factor/").url == "/login/"
    assert admin.give(code_for(admin.key, 1)).url == "/people/"
    assert admin.is_in


def test_a_code_works_once_and_a_wrong_one_slows_the_next(admin):
    admin.sign_in()
    admin.give(code := code_for(admin.key, 1))
    admin.sign_in()
    assert "has been used" in admin.give(code).text
    TOTPDevice.objects.update(throttling_failure_count=12, last_t=-1)
    assert "Wait a little" in admin.give(code_for(admin.key)).text
    assert not admin.is_in


def test_each_recovery_code_works_once(admin):
    assert len(set(admin.recovery_codes)) == 8
    for is_first_use in (True, False):
        admin.sign_in()
        admin.give(f" {admin.recovery_codes[3].upper()} ")
        assert admin.is_in is is_first_use


def test_a_requirement_ends_sessions_and_leads_through_setting_up(scene, admin):
    operator, elsewhere = Person(scene, Role.OPERATOR), Person(Scene(scene.time), Role.OPERATOR)
    customer = Person(scene, Role.CUSTOMER, scene.add_site("a", history_days=0).customer)
    require(admin, scene.portfolio)
    assert [each.is_in for each in (admin, operator, elsewhere, customer)] == [1, 0, 1, 1]
    assert Change.objects.filter(after={"requires_second_factor": True}).count() == 1

    url = operator.sign_in()
    assert not operator.is_in
    assert "<svg" in operator.browser.get(url).text
    operator.set_up(url)
    assert operator.is_in
    removal = {"code": operator.recovery_codes[0]}
    assert "requires" in operator.browser.post("/account/second-factor/remove/", removal).text
    require(admin)
    operator.browser.post("/account/second-factor/remove/", removal)
    assert operator.sign_in() == "/"


def test_an_admin_cannot_shut_themselves_out_or_rule_another_portfolio(scene, admin):
    other = Scene(scene.time)
    assert "your own second factor" in require(Person(other, Role.ADMIN), other.portfolio).text
    assert "valid choice" in require(admin, other.portfolio).text


def test_setting_up_needs_the_password_and_ends_other_sessions(scene):
    viewer = Person(scene, Role.VIEWER)
    other_session = viewer.browser
    seen_there = other_session.get("/account/second-factor/").context["key"]
    viewer.sign_in()
    assert "not your password" in viewer.set_up(password="guess").text
    viewer.set_up()
    assert viewer.key != seen_there
    assert other_session.get("/account/").status_code == 302


def test_waiting_for_the_code_ends_when_the_password_changes(admin):
    admin.sign_in()
    admin.user.set_password("another one")
    admin.user.save()
    assert admin.give(code_for(admin.key, 1)).url == "/login/"


def test_a_lost_phone_is_reset_by_an_admin_or_at_the_command_line(scene, admin):
    viewer = Person(scene, Role.VIEWER)
    viewer.set_up()
    admin.browser.post(f"/people/{viewer.user.pk}/second-factor/")
    assert viewer.sign_in() == "/"
    call_command("people", "reset-second-factor", admin.user.username, stdout=StringIO())
    assert admin.sign_in() == "/"


@pytest.mark.parametrize("way", ["console", "command", "new phone", "removal"])
def test_a_lost_phone_is_signed_out(scene, admin, way):
    viewer = Person(scene, Role.VIEWER)
    viewer.set_up()
    phone = viewer.browser
    viewer.sign_in()
    halfway = viewer.browser
    viewer.sign_in()
    viewer.give(viewer.recovery_codes[0])
    assert (phone.get("/account/").status_code, viewer.is_in) == (200, True)
    if way == "console":
        admin.browser.post(f"/people/{viewer.user.pk}/second-factor/")
    elif way == "command":
        call_command("people", "reset-second-factor", viewer.user.username, stdout=StringIO())
    elif way == "new phone":
        viewer.set_up()
    else:
        viewer.browser.post("/account/second-factor/remove/", {"code": viewer.recovery_codes[1]})
    assert phone.get("/account/").status_code == 302
    for step in ("/login/code/", "/login/second-factor/"):
        assert halfway.get(step).url == "/login/"
    assert (viewer.is_in, admin.is_in) == (way in ("new phone", "removal"), True)


def test_the_database_alone_reveals_neither_key_nor_codes(admin):
    with connection.cursor() as cursor:
        stored = ""
        for table in connection.introspection.table_names():
            if table.startswith(("otp_", "second_factor_")):
                cursor.execute(f"SELECT * FROM {table}")
                stored += str(cursor.fetchall())
    assert "recovery" in stored
    secrets = [base64.b32decode(admin.key).hex(), *admin.recovery_codes]
    assert [secret for secret in secrets if secret in stored] == []
