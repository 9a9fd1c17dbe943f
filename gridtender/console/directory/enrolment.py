"""The technician's one page."""

from typing import Any

from django import forms
from django.http import HttpResponse
from django.urls import path
from django.utils.translation import gettext_lazy as _

from feids.directory.enrolment import ENROLLERS, find_site, make_code
from feids.models import Portfolio
from gridtender.console.directory.parts import show_once
from gridtender.console.pages import FormPage


class EnrolmentForm(forms.Form):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)
    site = forms.CharField(max_length=64, help_text=_("Its reference, as on your work order."))


class EnrolGateway(FormPage):
    roles = ENROLLERS
    form_class = EnrolmentForm
    title = _("Enrol a gateway")
    introduction = _(
        "You get a code that works once. The gateway that uses it takes the place of any other "
        "at the site."
    )
    button = _("Get a code")

    def get_form(self, form_class: Any = None) -> Any:
        form: Any = super().get_form(form_class)
        form.fields["portfolio"].queryset = self.permitted(
            Portfolio.objects.filter(retired_at=None)
        )
        return form

    def submit(self, form: Any) -> HttpResponse:
        maker: Any = self.request.user
        site = find_site(form.cleaned_data["portfolio"].sites.all(), form.cleaned_data["site"])
        code, enrolment = make_code(site, maker, self.author)
        return show_once(
            self.request,
            title=enrolment,
            secret=code,
            usage=f"gridtender agent SITE.toml --enrol {code}",
            expires_at=enrolment.expires_at,
            zone=site.portfolio.zone,
            back=self.request.path,
        )


urlpatterns = [path("enrol/", EnrolGateway.as_view(), name="enrol")]
