"""The outbox's messages whose last attempt failed. Their contents are not shown."""

import django_filters
import django_tables2 as tables
from django.urls import path
from django.utils.translation import gettext_lazy as _

from feids.models import Outgoing
from gridtender.console.columns import FigureColumn, MomentColumn
from gridtender.console.pages import TablePage


class UnsentTable(tables.Table):
    created_at = MomentColumn(_("Posted"), zone="portfolio__zone")
    channel = tables.Column(_("Channel"))
    attempts = FigureColumn(_("Attempts"), "", 0)
    due_at = MomentColumn(_("Next attempt"), zone="portfolio__zone", default=_("Given up"))
    error = tables.Column(_("Cause"))


class UnsentFilter(django_filters.FilterSet):
    channel = django_filters.CharFilter(lookup_expr="icontains", label=_("Channel"), max_length=30)


class UnsentMessages(TablePage):
    queryset = (
        Outgoing.objects.filter(sent_at=None, attempts__gt=0)
        .select_related("portfolio")
        .defer("payload")
        .order_by("-id")
    )
    table_class = UnsentTable
    filterset_class = UnsentFilter
    title = _("Unsent messages")
    empty_text = _("No email, webhook or message to a partner has failed lately.")


urlpatterns = [path("alerts/unsent/", UnsentMessages.as_view(), name="unsent-messages")]
