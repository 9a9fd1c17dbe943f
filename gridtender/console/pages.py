"""What every page builds on. A page names its roles, and so sees only their rows."""

import io
from typing import Any

from django.contrib import messages
from django.contrib.auth.mixins import AccessMixin
from django.db.models import QuerySet
from django.http import FileResponse, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404, redirect
from django.utils.functional import cached_property
from django.utils.translation import gettext_lazy as _
from django.views import View
from django.views.generic import FormView
from django.views.generic.detail import SingleObjectMixin
from django_filters.views import FilterView
from django_htmx.http import HttpResponseClientRefresh
from django_tables2 import SingleTableMixin

from feids.access.changes import Author
from feids.access.roles import holds
from feids.access.rules import permitted
from feids.models import Portfolio
from feids.models.reach import Row
from feids.models.roles import ADMINS, OPERATORS, STAFF, Role
from timeseries.errors import InputError

MAX_EXPORT_ROWS = 200_000


class RolePage(AccessMixin, View):
    roles: tuple[Role, ...] = STAFF

    @classmethod
    def opens_for(cls, user: Any) -> bool:
        return holds(user, cls.roles)

    def dispatch(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
        if self.opens_for(request.user):
            return super().dispatch(request, *args, **kwargs)
        if "HX-Request" in request.headers:
            # A page that refreshes a part of itself must not go on showing the old one.
            return HttpResponseClientRefresh()
        return self.handle_no_permission()

    def get_queryset(self) -> QuerySet[Any]:
        return self.permitted(super().get_queryset())  # type: ignore[misc]

    def permitted(self, rows: QuerySet[Any]) -> QuerySet[Any]:
        return permitted(self.request.user, rows, self.roles)

    def addressed(self, model: type[Row]) -> Row:
        """The row whose key is in the page's address."""
        return get_object_or_404(self.permitted(model._default_manager.all()), pk=self.kwargs["pk"])

    @property
    def author(self) -> Author:
        return Author.of(self.request)

    @cached_property
    def operated(self) -> set[int]:
        """The ids of the portfolios for which to show an operator's buttons."""
        own = permitted(self.request.user, Portfolio.objects.all(), OPERATORS)
        return set(own.values_list("pk", flat=True))


class PersonalPage(RolePage):
    """For anyone who is signed in, even with no role."""

    roles = tuple(Role)

    @classmethod
    def opens_for(cls, user: Any) -> bool:
        return user.is_active


class FormPage(RolePage, FormView):
    """A form in a card. An `InputError` is shown beside the field that it names."""

    template_name = "console/components/form_page.html"
    roles = ADMINS
    title: Any = ""
    introduction: Any = ""
    button: Any = _("Save")

    def operate(self, fields: dict[str, Any]) -> Any:
        """Returns where to go next: an address, or a row that has a page."""
        raise NotImplementedError

    def submit(self, form: Any) -> HttpResponse:
        """Override this rather than `operate` to have the form itself, or to choose the answer."""
        return redirect(self.operate(form.cleaned_data))

    def form_valid(self, form: Any) -> HttpResponse:
        try:
            return self.submit(form)
        except InputError as error:
            form.add_error(error.field if error.field in form.fields else None, str(error))
            return self.form_invalid(form)


class TablePage(RolePage, SingleTableMixin, FilterView):
    """A table that sorts, filters, pages, and exports with `?export=csv` or `?export=xlsx`."""

    template_name = "console/components/table_page.html"
    paginate_by = None
    table_pagination = {"per_page": 50}
    title: Any = ""
    empty_text: Any = None

    def get_table_kwargs(self) -> dict[str, Any]:
        return {"empty_text": self.empty_text}

    def render_to_response(self, context: dict[str, Any], **options: Any) -> Any:
        export = export_of(self.request, context["table"])
        return export or super().render_to_response(context, **options)


def export_of(request: HttpRequest, table: Any, most_rows: int = MAX_EXPORT_ROWS) -> Any:
    """The table as a file, if the request asks for one."""
    kind = request.GET.get("export")
    if kind not in ("csv", "xlsx"):
        return None
    if len(table.rows) > most_rows:
        messages.error(request, _("At most %s rows can be exported at once.") % f"{most_rows:,}")
        return redirect(request.path)
    # Imported late: workers render parts of pages, and would all load pandas for it.
    from timeseries.tables import write_table

    file, rows = io.BytesIO(), table.as_values()
    write_table(file, next(rows), rows, format="csv" if kind == "csv" else "xlsx")
    file.seek(0)
    name = request.path.strip("/").replace("/", "-")
    return FileResponse(file, as_attachment=True, filename=f"{name}.{kind}")


class Action(RolePage, SingleObjectMixin):
    """A button: does one thing to one row, says how it went, and returns to the row's page."""

    roles = OPERATORS

    def act(self, row: Any) -> str:
        """Returns the message of success."""
        raise NotImplementedError

    def page_of(self, row: Any) -> str:
        return row.get_absolute_url()

    def post(self, request: HttpRequest, **kwargs: Any) -> HttpResponseBase:
        row = self.get_object()
        try:
            messages.success(request, self.act(row))
        except InputError as error:
            messages.error(request, str(error))
        return redirect(self.page_of(row))
