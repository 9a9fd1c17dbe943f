"""Swagger UI, from files that the installation serves itself."""

from django.urls import path
from django.views.generic import TemplateView

from gridtender.console.pages import PersonalPage


class ApiDocs(PersonalPage, TemplateView):
    template_name = "console/access/api_docs.html"


urlpatterns = [path("api-docs/", ApiDocs.as_view(), name="api-docs")]
