"""The rehearsals that have been asked for, and each one's progress or report."""

from typing import Any

import django_tables2 as tables
from django.http import HttpRequest, HttpResponse
from django.urls import path, reverse
from django.utils.html import format_html
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator import figures
from feids.access.rules import may
from feids.models.roles import ADMINS
from gridtender.console.columns import FigureColumn, MomentColumn, StateColumn
from gridtender.console.pages import Action, RolePage, TablePage
from gridtender.console.seasons.rehearsal_form import AskRehearsal
from gridtender.simulation.rehearsal.report import report_facts, report_html, terms_of, window_of
from gridtender.simulation.runs.keeping import result_of
from gridtender.simulation.runs.models import RehearsalRun
from gridtender.simulation.runs.operations import cancel_rehearsal

COMPLETED = RehearsalRun.objects.filter(status=RehearsalRun.Status.COMPLETED)
ONE_LINE = {"td": {"class": "nowrap"}}


class RunTable(tables.Table):
    compare = tables.Column(_("Compare"), "summary", "", orderable=False, exclude_from_export=True)
    id = tables.Column(_("Rehearsal"), linkify=True, attrs=ONE_LINE)
    status = StateColumn(_("State"))
    asked_at = MomentColumn(_("Asked for"), "portfolio__zone")
    portfolio = tables.Column(_("Portfolio"))
    point = tables.Column(_("Point"), default=_("Any"))
    window = tables.Column(_("Window"), "terms", orderable=False, attrs=ONE_LINE)
    firm_kw = FigureColumn(_("Firm offer"), "kW", accessor="summary__firm_kw")
    margin = tables.Column(_("Margin"), "summary__margin", attrs={"cell": {"class": "number"}})

    def render_compare(self, record: RehearsalRun) -> str:
        box = '<input type="checkbox" form="compare" name="run" value="{}" aria-label="{}">'
        return format_html(box, record.pk, record)

    def render_id(self, record: RehearsalRun) -> str:
        return str(record)

    def render_window(self, record: RehearsalRun) -> str:
        return window_of(record.script)

    def render_margin(self, value: float, record: RehearsalRun) -> str:
        return figures.money(value, record.portfolio.currency)

    def value_margin(self, value: float) -> float:
        return value


class RunList(TablePage):
    queryset = RehearsalRun.objects.defer("result").select_related("portfolio", "point")
    model = RehearsalRun
    table_class = RunTable
    filterset_fields = ["status"]
    template_name = "console/seasons/rehearsals.html"
    title = _("Rehearsals")
    empty_text = _("No rehearsals here. One shows what your sites can offer, earn and prove.")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(
            may_ask=AskRehearsal.opens_for(self.request.user), **context
        )


class RunPage(RolePage, DetailView):
    queryset = RehearsalRun.objects.select_related("portfolio", "point")
    template_name = "console/seasons/rehearsal.html"
    context_object_name = "run"

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        answer = super().get(request, *args, **kwargs)
        if "HX-Request" in request.headers and not self.object.is_busy:
            answer["HX-Refresh"] = "true"
        return answer

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        run = self.object
        context |= {
            "is_admin": may(self.request.user, run, ADMINS),
            "left_out": [*run.left_out.values_list("reference", flat=True)],
            "terms": terms_of(run.script, run.portfolio.currency),
        }
        facts = report_facts(result_of(run)) if run.result else {}
        return super().get_context_data(**context | facts)


class DownloadReport(RolePage, DetailView):
    queryset = COMPLETED

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        run = self.get_object()
        headers = {"Content-Disposition": f'attachment; filename="rehearsal-{run.pk}.html"'}
        return HttpResponse(report_html(result_of(run)), headers=headers)


class CancelRun(Action):
    model = RehearsalRun
    roles = ADMINS

    def act(self, row: RehearsalRun) -> str:
        cancel_rehearsal(row)
        return str(_("The rehearsal is cancelled."))


class DeleteRun(Action):
    model = RehearsalRun
    roles = ADMINS

    def act(self, row: RehearsalRun) -> str:
        message = _("%s is deleted.") % row
        row.delete()
        return message

    def page_of(self, row: RehearsalRun) -> str:
        return reverse("rehearsals")


urlpatterns = [
    path("rehearsals/", RunList.as_view(), name="rehearsals"),
    path("rehearsals/<int:pk>/", RunPage.as_view(), name="rehearsal"),
    path("rehearsals/<int:pk>/report/", DownloadReport.as_view(), name="rehearsal-report"),
    path("rehearsals/<int:pk>/cancel/", CancelRun.as_view(), name="rehearsal-cancel"),
    path("rehearsals/<int:pk>/delete/", DeleteRun.as_view(), name="rehearsal-delete"),
]
