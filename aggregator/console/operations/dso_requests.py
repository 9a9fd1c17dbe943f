"""A DSO's own requests. Which sites served them is not the DSO's to see."""

import django_tables2 as tables
from django.urls import path
from django.utils.translation import gettext_lazy as _

from aggregator.console.operations.events import EventList, EventTable
from feids.access.roles import Role


class RequestTable(EventTable):
    reference = tables.Column()
    reason = tables.Column(orderable=False, default="")

    class Meta:
        exclude = ["dso"]
        sequence = ["reference", "..."]


class RequestList(EventList):
    roles = (Role.DSO,)
    table_class = RequestTable
    title = _("Your requests")
    empty_text = _("No requests yet. The API docs say how to send one.")


urlpatterns = [path("requests/", RequestList.as_view(), name="dso-requests")]
