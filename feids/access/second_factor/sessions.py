"""Between the password and the code, nobody is signed in: the session only remembers who waits."""

from collections.abc import Callable
from typing import Any

from django.contrib import auth
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse

from feids.access.endings import WAITING
from feids.access.second_factor.devices import needs_code
from timeseries import clock

PROVEN = "second_factor_proven"
WAIT_SECONDS = 600

View = Callable[[HttpRequest], HttpResponse]


def await_code(request: HttpRequest, person: User, destination: str) -> None:
    request.session.flush()
    until = clock.real_seconds() + WAIT_SECONDS
    request.session[WAITING] = [person.pk, person.get_session_auth_hash(), until, destination]


def who_waits(request: HttpRequest) -> User | None:
    key, password_hash, until, _ = request.session.get(WAITING) or (0, "", 0, "")
    is_waiting = clock.real_seconds() < until
    person = User.objects.filter(pk=key, is_active=True).first() if is_waiting else None
    return person if person and person.get_session_auth_hash() == password_hash else None


def admit(request: HttpRequest, person: User) -> str:
    """Once the code is proven. Returns where the person was going."""
    *_, destination = request.session.pop(WAITING, [""])
    auth.login(request, person, "django.contrib.auth.backends.ModelBackend")
    request.session[PROVEN] = True
    return destination


def lacks_code(session: Any, user: Any) -> bool:
    return user.is_authenticated and not session.get(PROVEN) and needs_code(user)


def end_sessions_without_code(get_response: View) -> View:
    """For those that began before a second factor was set up or required."""

    def middleware(request: HttpRequest) -> HttpResponse:
        if request.session.session_key and lacks_code(request.session, request.user):
            auth.logout(request)
        return get_response(request)

    return middleware
