"""Importing meter, price and weather files: send them, look at each, and store them."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import django_tables2 as tables
import numpy as np
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_list_or_404, redirect
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView, TemplateView
from django_htmx.http import HttpResponseClientRefresh

from feids.models import Portfolio, Upload
from feids.models.roles import ADMINS
from feids.readings.imports import uploads
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.columns import MomentColumn, StateColumn
from gridtender.console.metering.upload_forms import MAX_UPLOAD_MIB, StatementForm, UploadForm
from gridtender.console.pages import Action, FormPage, RolePage
from timeseries.errors import ConflictError
from timeseries.intervals import Interval

RECENT_UPLOADS = 50
SUGGESTED_SITES = 2000
SERIES = {
    "import_kw": (_("Import"), "accent"),
    "export_kw": (_("Export"), "warn"),
    "price_per_kwh": (_("Price"), "accent"),
    "temperature_c": (_("Temperature"), "bad"),
    "cloud_cover": (_("Cloud cover"), "muted"),
    "irradiance_w_m2": (_("Irradiance"), "warn"),
    "wind_speed_m_s": (_("Wind speed"), "info"),
}


class UploadTable(tables.Table):
    name = tables.Column(_("File"), linkify=True)
    kind = tables.Column(_("Holds"))
    portfolio = tables.Column()
    status = StateColumn()
    uploaded_at = MomentColumn(_("Sent"), zone="portfolio__zone")
    author = tables.Column(_("By"))


class SendFiles(FormPage):
    form_class = UploadForm
    template_name = "console/metering/readings/imports.html"
    max_body_bytes = (MAX_UPLOAD_MIB + 1) * 2**20

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form()
        portfolios = Portfolio.objects.filter(retired_at=None)
        form.fields["portfolio"].queryset = self.permitted(portfolios)
        return form

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        recent = self.permitted(Upload.objects.select_related("portfolio").defer("preview"))
        table = UploadTable(list(recent[:RECENT_UPLOADS]), orderable=False)
        return super().get_context_data(table=table, **context)

    def submit(self, form: Any) -> HttpResponse:
        sent = form.cleaned_data
        options = {name: sent[name] for name in ("timezone", "asset") if sent[name]}
        author = self.request.user.get_username()
        group = uploads.receive(sent["portfolio"], sent["kind"], sent["files"], author, options)
        if len(sent["files"]) == 1:
            return redirect(Upload.objects.get(group=group))
        return redirect("upload-group", group)


class UploadGroup(RolePage, TemplateView):
    roles = ADMINS
    template_name = "console/metering/readings/upload_group.html"

    def files(self) -> list[Upload]:
        rows = self.permitted(Upload.objects.order_by("pk"))
        return get_list_or_404(rows, group=self.kwargs["group"])

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        files = self.files()
        return {
            "files": files,
            "is_busy": any(upload.is_busy for upload in files),
            "ready": sum(upload.status == Upload.Status.READY for upload in files),
        }

    def post(self, request: HttpRequest, **kwargs: Any) -> HttpResponse:
        """Only those that the page showed as ready: others may have become so since."""
        for upload in self.files():
            if str(upload.pk) in request.POST.getlist("ready"):
                with suppress(ConflictError):
                    uploads.confirm(upload, request.user.get_username())
        return redirect(request.path)


class UploadPage(RolePage, DetailView):
    roles = ADMINS
    model = Upload
    template_name = "console/metering/readings/upload.html"

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if "HX-Request" in request.headers and not self.get_object().is_busy:
            return HttpResponseClientRefresh()
        return super().get(request, *args, **kwargs)

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        upload, zone = self.object, self.object.portfolio.zone
        context.setdefault("form", StatementForm(upload))
        if preview := upload.preview:
            context["span"] = {
                end: datetime.fromisoformat(at) for end, at in preview["span"].items()
            }
            context["charts"] = {
                f"chart-{index}": _chart(plot, zone) for index, plot in enumerate(preview["plots"])
            }
        return super().get_context_data(
            preview=preview,
            zone=zone,
            has_company=Upload.objects.filter(group=upload.group).count() > 1,
            alike=_asking_the_same(upload).count(),
            references=upload.portfolio.sites.values_list("reference", flat=True)[:SUGGESTED_SITES],
            **context,
        )

    def post(self, request: HttpRequest, **kwargs: Any) -> HttpResponse:
        upload = self.object = self.get_object()
        form = StatementForm(upload, request.POST)
        if not form.is_valid():
            return self.render_to_response(self.get_context_data(form=form))
        try:
            if "import" in request.POST and not form.has_changed():
                uploads.confirm(upload, request.user.get_username())
                return redirect(upload)
            uploads.restate(upload, form.options, form.site_choices)
            if "for_all" in request.POST and (option := upload.problem_option) in form.options:
                for other in _asking_the_same(upload):
                    answer = {option: form.options[option]}
                    uploads.restate(other, other.options | answer, other.choices)
                return redirect("upload-group", upload.group)
        except ConflictError as error:
            messages.error(request, str(error))
        return redirect(upload)


class Discard(Action):
    roles = ADMINS
    model = Upload

    def act(self, row: Upload) -> str:
        uploads.discard(row)
        return _("%s was discarded.") % row.name

    def page_of(self, row: Upload) -> str:
        return reverse("reading-imports")


def _asking_the_same(upload: Upload) -> Any:
    others = Upload.objects.filter(group=upload.group, status=Upload.Status.NEEDS_INPUT)
    return others.filter(problem_option=upload.problem_option).exclude(pk=upload.pk)


def _chart(plot: dict[str, Any], zone: tzinfo) -> Chart:
    start, step = (
        datetime.fromtimestamp(plot["start"], UTC),
        timedelta(seconds=plot["step_seconds"]),
    )
    count = max(map(len, plot["series"].values()))
    intervals = [Interval(start + n * step, start + (n + 1) * step) for n in range(count)]
    series = (
        steps(label, np.array(plot["series"][name], float), tone=tone)
        for name, (label, tone) in SERIES.items()
        if name in plot["series"]
    )
    return time_chart(intervals, zone, plot["unit"], *series)


urlpatterns = [
    path("imports/", SendFiles.as_view(), name="reading-imports"),
    path("imports/<int:pk>/", UploadPage.as_view(), name="upload"),
    path("imports/<int:pk>/discard/", Discard.as_view(), name="upload-discard"),
    path("imports/together/<uuid:group>/", UploadGroup.as_view(), name="upload-group"),
]
