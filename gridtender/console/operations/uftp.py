"""What has passed between us and a DSO over UFTP."""

from typing import Any

import django_filters
import django_tables2 as tables
from django.conf import settings
from django.db import transaction
from django.db.models import BigIntegerField, OuterRef, QuerySet, Subquery
from django.db.models.fields.json import KT
from django.db.models.functions import Cast
from django.urls import path, reverse
from django.utils.functional import cached_property
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.models import Dso
from aggregator.protocols.uftp.models import Dialect, Link, Message, Trade
from aggregator.protocols.uftp.outgoing import CHANNEL, send, send_again
from aggregator.protocols.uftp.prognoses import send_tomorrows
from aggregator.protocols.uftp.wire import Part
from feids.access.rules import may
from feids.models import Outgoing
from feids.models.roles import ADMINS, OPERATORS
from gridtender.console import formats
from gridtender.console.columns import FigureColumn, MomentColumn, StateColumn
from gridtender.console.pages import Action, RolePage, TablePage

TRADES_SHOWN = 10
ZONE = "link__zone"


def with_delivery(messages: QuerySet[Message]) -> QuerySet[Message]:
    outbox = Outgoing.objects.filter(channel=CHANNEL, sent_at=None)
    by_message = outbox.alias(key=Cast(KT("payload__message"), BigIntegerField()))
    unsent = by_message.filter(key=OuterRef("pk"))
    return messages.select_related("link__dso").annotate(
        error=Subquery(unsent.values("error")[:1]), retry_at=Subquery(unsent.values("due_at")[:1])
    )


class MessageTable(tables.Table):
    created_at = MomentColumn(_("Time"), zone=ZONE)
    is_ours = tables.Column(_("From"))
    kind = tables.Column(_("Message"), linkify=True)
    result = tables.Column(_("Status"), empty_values=())
    reason = tables.Column(orderable=False, empty_values=())

    def render_is_ours(self, value: bool) -> str:
        return str(_("Us") if value else _("DSO"))

    def render_result(self, record: Any) -> str:
        return formats.badge(*_standing(record))

    def value_result(self, record: Any) -> str:
        return str(_standing(record)[1])

    def render_reason(self, record: Any) -> str:
        return record.error or record.reason


def _standing(message: Any) -> tuple[str, Any]:
    if message.is_ours and not message.sent_at:
        return ("open", _("Waiting")) if message.retry_at else ("failed", _("Not sent"))
    if message.result:
        return "completed" if message.result == "Accepted" else "rejected", message.result
    return "", _("Sent") if message.is_ours else _("Received")


class TradeTable(tables.Table):
    start = MomentColumn(
        _("Event"),
        zone=ZONE,
        accessor="event__start",
        linkify=lambda record: record.event.get_absolute_url(),
    )
    point = tables.Column(_("Congestion point"), accessor="event__point", orderable=False)
    state = StateColumn()
    order_reference = tables.Column(_("Order"))
    price = FigureColumn(_("Price"), "", 2)
    ours = FigureColumn(_("Our settlement"), "", 2, accessor="event__settlement__revenue")
    dso_amount = FigureColumn(_("The DSO's"), "", 2)
    dispute_reason = tables.Column(_("Dispute"), orderable=False)


class MessageFilter(django_filters.FilterSet):
    xml = django_filters.CharFilter(lookup_expr="icontains", label=_("Contains"))


class DsoTablePage(TablePage):
    """Rows of the one DSO that the address names."""

    model: Any = Dso

    @cached_property
    def dso(self) -> Dso:
        return self.addressed(Dso)

    def trades(self) -> QuerySet[Trade]:
        related = ("link", "event__point", "event__settlement")
        return Trade.objects.filter(link__dso=self.dso).select_related(*related)


class UftpPage(DsoTablePage):
    table_class = MessageTable
    filterset_class = MessageFilter
    template_name = "console/operations/uftp/link.html"
    empty_text = _("No messages yet.")

    def get_queryset(self) -> QuerySet[Message]:
        return with_delivery(Message.objects.filter(link__dso=self.dso).defer("xml"))

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        dso, origin = self.dso, settings.PUBLIC_URL or self.request.build_absolute_uri("/")[:-1]
        contracts = dso.contracts.filter(retired_at=None).select_related("uftp_dialect")
        return super().get_context_data(
            dso=dso,
            link=getattr(dso, "uftp_link", None),
            own_endpoint=origin + reverse("uftp-endpoint"),
            dialects=[(each, getattr(each, "uftp_dialect", Dialect())) for each in contracts],
            trades=TradeTable(list(self.trades()[:TRADES_SHOWN]), orderable=False),
            may_edit=may(self.request.user, dso, ADMINS),
            may_operate=may(self.request.user, dso, OPERATORS),
            **context,
        )


class TradeFilter(django_filters.FilterSet):
    class Meta:
        model = Trade
        fields = ["state", "order_reference"]


class TradeList(DsoTablePage):
    table_class = TradeTable
    filterset_class = TradeFilter

    @property
    def title(self) -> str:
        names = {"dso": self.dso, "currency": self.dso.portfolio.currency}
        return _("Offers to %(dso)s, in %(currency)s") % names

    def get_queryset(self) -> QuerySet[Trade]:
        return self.trades()


class MessagePage(RolePage, DetailView):
    queryset = with_delivery(Message.objects.all())
    template_name = "console/operations/uftp/message.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        message = self.object
        related = message.link.messages.filter(conversation_id=message.conversation_id)
        table = MessageTable(list(with_delivery(related).order_by("pk")[:100]), orderable=False)
        may_operate = may(self.request.user, message, OPERATORS)
        return super().get_context_data(conversation=table, may_operate=may_operate, **context)


class SendTest(Action):
    model = Link

    @transaction.atomic
    def act(self, link: Link) -> str:
        send(link, Part("TestMessage", {}))
        return str(_("A test message is on its way. Reload this page for the answer."))


class SendAgain(Action):
    model = Message

    def act(self, message: Message) -> str:
        send_again(message)
        return str(_("It is on its way."))


class SendPrognoses(Action):
    model = Link

    def act(self, link: Link) -> str:
        count = send_tomorrows(link, again=True)
        return _("Congestion points whose prognosis for tomorrow is up to date: %d.") % count


urlpatterns = [
    path("dsos/<int:pk>/uftp/", UftpPage.as_view(), name="uftp"),
    path("dsos/<int:pk>/uftp/offers/", TradeList.as_view(), name="uftp-trades"),
    path("uftp/messages/<int:pk>/", MessagePage.as_view(), name="uftp-message"),
    path("uftp/messages/<int:pk>/again/", SendAgain.as_view(), name="uftp-again"),
    path("uftp/links/<int:pk>/test/", SendTest.as_view(), name="uftp-test"),
    path("uftp/links/<int:pk>/prognoses/", SendPrognoses.as_view(), name="uftp-prognoses"),
]
