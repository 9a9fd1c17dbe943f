"""One search box, over everything that the user may see."""

from typing import Any

from django.urls import path
from django.views.generic import TemplateView

from aggregator.register.filters import MAX_SEARCH_LENGTH
from gridtender.console.pages import PersonalPage
from gridtender.console.register.shelves import shelves

HITS_OF_EACH = 8


class SearchPage(PersonalPage, TemplateView):
    template_name = "console/register/search.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        text = self.request.GET.get("search", "")[:MAX_SEARCH_LENGTH].replace("\0", "").strip()
        found = []
        for shelf in shelves(self.request.user, text) if text else ():
            if rows := shelf.rows[: HITS_OF_EACH + 1]:
                hits = [(row, shelf.url(row), shelf.note(row)) for row in rows]
                found.append((shelf, hits[:HITS_OF_EACH], len(hits) > HITS_OF_EACH))
        return super().get_context_data(search=text, found=found, **context)


urlpatterns = [path("search/", SearchPage.as_view(), name="search")]
