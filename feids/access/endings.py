"""Ending what a person's browsers and scripts hold, so that none of it can come back to life."""

from django.contrib.auth import SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session

from feids.models import Token
from feids.models.roles import Role
from feids.signals import access_ended
from timeseries import clock

# In a session, the id and more of a person who has given their password and owes a code.
WAITING = "second_factor_waiting"


def end_access(user: User, role: Role | None = None, *, sparing: str | None = None) -> None:
    """Every sign-in, and the tokens that act in `role`, or in any."""
    end_sign_ins(user, sparing=sparing)
    end_tokens(user, role)
    access_ended.send(User, user=user, role=role)


def end_tokens(user: User, role: Role | None = None) -> None:
    tokens = Token.objects.filter(user=user, revoked_at=None)
    (tokens.filter(role=role) if role else tokens).update(revoked_at=clock.now())


def end_sign_ins(user: User, *, sparing: str | None = None) -> None:
    """`sparing` is the key of the session from which the person does this themselves."""
    sessions = Session.objects.filter(expire_date__gt=clock.real_now()).exclude(pk=sparing or "")
    # Django keeps no column that says whose a session is.
    theirs = [session.pk for session in sessions.iterator() if _owner_id(session) == str(user.pk)]
    Session.objects.filter(pk__in=theirs).delete()


def _owner_id(session: Session) -> str:
    content = session.get_decoded()
    return str(content.get(SESSION_KEY) or content.get(WAITING, [""])[0])
