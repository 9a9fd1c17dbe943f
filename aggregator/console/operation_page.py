from typing import Any

from django.forms import BaseForm
from django.http import HttpResponse
from django.shortcuts import redirect
from django.views.generic import FormView

from aggregator.console.pages import RolePage
from timeseries.errors import InputError


class OperationPage(RolePage, FormView):
    """A form that calls one operation. What the operation refuses is shown at its field."""

    template_name = "components/operation_page.html"
    title: Any = ""
    introduction: Any = ""
    button: Any = ""

    def operate(self, fields: dict[str, Any]) -> Any:
        """Returns where to go next: an address, or a row that has a page."""
        raise NotImplementedError

    def form_valid(self, form: BaseForm) -> HttpResponse:
        try:
            return redirect(self.operate(form.cleaned_data))
        except InputError as error:
            form.add_error(error.field if error.field in form.fields else None, str(error))
            return self.form_invalid(form)
