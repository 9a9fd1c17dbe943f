"""A customer in their portal, and what others do to the events that they see there."""

from django.test import Client

from aggregator.events.replanning import carry_out
from feids.models.roles import Role
from tests.scene import REQUESTS
from timeseries.intervals import iso


def text_of(answer):
    assert answer.status_code == 200
    return answer.text.replace("\N{NO-BREAK SPACE}", " ")


class Portal:
    def __init__(self, scene, site):
        self.site, self.user = site, scene.user(Role.CUSTOMER, site.customer)
        self.name, self.browser = self.user.username, Client()
        self.browser.force_login(self.user)
        self.availability = f"/portal/sites/{site.pk}/availability/"

    def home(self):
        return text_of(self.browser.get("/portal/"))

    def post(self, address, **fields):
        return text_of(self.browser.post(address, fields, follow=True))

    def save(self, ticked=range(168), **fields):
        return self.post(self.availability, ticked=[*ticked], **fields)

    def answer(self, setpoint, opt):
        return self.post(f"/portal/setpoints/{setpoint.pk}/answer/", opt=opt)

    def decline(self, booking):
        return self.post(f"/portal/standby/{booking.pk}/decline/")

    def choose_mail(self, events, **fields):
        address = f"/portal/customers/{self.site.customer_id}/notices/"
        return self.post(address, events=events, **fields)


def amend(scene, event, window=None, *, is_sent=True, **fields):
    """Returns the status of the DSO's answer."""
    times = {"start": iso(window.start), "end": iso(window.end)} if window else {}
    answer = scene.dso_api.patch(f"{REQUESTS}{event.pk}/", times | fields)
    if is_sent:
        scene.work()
    event.refresh_from_db()
    return answer.status_code


def replan(scene, event, **wishes):
    carry_out(event.replans.create(is_what_if=False, **wishes).pk)
    scene.work()
    event.refresh_from_db()
