"""The demo's logins and tokens. They guard only simulated data, so they are kept to show again."""

import json
import secrets
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path

from django.contrib.auth.models import User
from django.db import transaction

from feids.access.roles import grant
from feids.access.tokens import find_token, issue_machine_token
from feids.models import Customer, Portfolio
from feids.models.roles import Role
from gridtender.simulation.world import SECTIONS, Type, simulated_sites
from timeseries.private_files import write_private

LIFETIME = timedelta(days=50 * 365)


@dataclass(frozen=True)
class Credentials:
    operator: dict[str, str]
    admin: dict[str, str]
    customer: dict[str, str]
    dso_token: str
    gateway_tokens: dict[str, str]  # by section


def demo_credentials(portfolio: Portfolio, path: Path) -> Credentials:
    if path.exists():
        kept = json.loads(path.read_text())
        if kept.keys() == Credentials.__annotations__.keys() and find_token(kept["dso_token"]):
            return Credentials(**kept)
    credentials = _create(portfolio)
    write_private(path, json.dumps(asdict(credentials)))
    return credentials


@transaction.atomic
def _create(portfolio: Portfolio) -> Credentials:
    gateway_tokens = {}
    for section in SECTIONS:
        served = [site.reference for site in simulated_sites() if site.section == section]
        gateway_tokens[section] = issue_machine_token(
            Role.GATEWAY,
            *portfolio.sites.filter(reference__in=served),
            name=f"Simulated gateways, {section}",
            lifetime=LIFETIME,
        )
    dso = portfolio.dsos.earliest("pk")
    return Credentials(
        operator=_login(Role.OPERATOR, portfolio),
        admin=_login(Role.ADMIN, portfolio),
        customer=_login(Role.CUSTOMER, _likely_to_be_asked(portfolio)),
        dso_token=issue_machine_token(Role.DSO, dso, name=dso.name, lifetime=LIFETIME),
        gateway_tokens=gateway_tokens,
    )


def _likely_to_be_asked(portfolio: Portfolio) -> Customer:
    """The owner of the cheapest large site on the campus, which lies behind the point."""
    large = portfolio.sites.filter(bus__in=SECTIONS["Campus"], reference__startswith=Type.CAMPUS)
    return large.earliest("contracts__price_share", "pk").customer


def _login(role: Role, target: Portfolio | Customer) -> dict[str, str]:
    password = secrets.token_urlsafe(12)
    user, _ = User.objects.get_or_create(username=role.value)
    user.is_staff = user.is_superuser = role is Role.ADMIN
    user.set_password(password)
    user.save()
    grant(user, role, target)
    return {"username": user.username, "password": password}
