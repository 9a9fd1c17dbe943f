"""One search box, over everything that the user may see."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.urls import path, reverse
from django.utils.http import urlencode
from django.utils.translation import gettext as _
from django.views.generic import TemplateView

from aggregator.console.access.people import person_url
from aggregator.console.navigation import home_of
from aggregator.console.pages import PersonalPage
from aggregator.models import Event
from aggregator.register.filters import MAX_SEARCH_LENGTH, matching
from aggregator.register.kinds import KINDS, kind_of, parent_of, url_of
from feids.access.people import people, users_seen_by
from feids.access.roles import STAFF, Role
from feids.access.rules import permitted
from feids.models import Site
from grid.models import Network

HITS_OF_EACH = 8


class Shelf(NamedTuple):
    title: str
    rows: QuerySet[Any]
    fields: Sequence[str]
    url: Callable[[Any], str]
    note: Callable[[Any], Any]
    list_route: str | None = None


def shelves(user: Any) -> Iterator[Shelf]:
    events, status = Event.objects.all(), Event.get_status_display
    of_event = ("reference", "point__reference")
    yield Shelf(
        _("Events"), permitted(user, events, STAFF), of_event, Event.get_absolute_url, status
    )
    for kind in KINDS:
        # Not by its parent's name, or each site would bring all of its assets and contracts along.
        if own_fields := [name for name in kind.search if "__" not in name]:
            rows = permitted(user, kind.rows(), STAFF)
            yield Shelf(kind.title, rows, own_fields, url_of, _note_on, kind.list_route)
    networks = permitted(user, Network.objects.all(), STAFF)
    yield Shelf(_("Networks"), networks, ["name"], _network_url, lambda row: "")
    persons = people(users_seen_by(user))
    yield Shelf(
        _("People"), persons, ["username", "email"], person_url, lambda row: row.email, "people"
    )
    requests = permitted(user, events, (Role.DSO,))
    yield Shelf(_("Your requests"), requests, of_event, _request_url, status)
    own_sites = permitted(user, Site.objects.all(), (Role.CUSTOMER,))
    of_site = kind_of(Site).search
    yield Shelf(
        _("Your sites"), own_sites, of_site, lambda row: home_of(user), lambda row: row.reference
    )


def _note_on(row: Any) -> str:
    parts = [getattr(row, "reference", ""), parent_of(row), row.retired_at and _("retired")]
    return " · ".join(str(part) for part in parts if part and str(part) != str(row))


def _network_url(network: Network) -> str:
    return reverse("network", args=[network.pk])


def _request_url(event: Event) -> str:
    return f"{reverse('dso-requests')}?{urlencode({'reference': event.reference})}"


class SearchPage(PersonalPage, TemplateView):
    template_name = "search.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        text = self.request.GET.get("search", "")[:MAX_SEARCH_LENGTH].replace("\0", "").strip()
        found = []
        for shelf in shelves(self.request.user) if text else ():
            if rows := matching(shelf.rows, shelf.fields, text)[: HITS_OF_EACH + 1]:
                hits = [(row, shelf.url(row), shelf.note(row)) for row in rows]
                found.append((shelf, hits[:HITS_OF_EACH], len(hits) > HITS_OF_EACH))
        return super().get_context_data(search=text, found=found, **context)


urlpatterns = [path("search/", SearchPage.as_view(), name="search")]
