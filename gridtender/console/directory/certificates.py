"""Listing, issuing, importing, downloading and revoking client certificates."""

from typing import Any

import django_tables2 as tables
from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import path, reverse
from django.utils.html import format_html
from django.utils.http import content_disposition_header
from django.utils.translation import gettext_lazy as _

from feids.access.issuing import LONGEST_DAYS
from feids.directory.certificates import (
    DEFAULT_DAYS,
    import_certificate,
    issue_certificate,
    revoke_certificate,
)
from feids.directory.filters import CertificateFilter
from feids.directory.models import Certificate, Node
from feids.directory.pki import MAX_PEM_LENGTH, MEDIA_TYPE
from feids.models.roles import ADMINS
from gridtender.console.columns import MomentColumn
from gridtender.console.directory.parts import DirectoryList, RowFormPage, StandingColumn
from gridtender.console.pages import Action, RolePage


class CertificateTable(tables.Table):
    node = tables.Column(linkify=True)
    fingerprint = tables.Column(_("SHA-256 fingerprint"), orderable=False)
    issuer = tables.Column()
    expires_at = MomentColumn(_("Expires"), zone="node__portfolio__zone")
    state = StandingColumn()
    revoke = tables.TemplateColumn(
        template_name="console/directory/revoke_certificate.html",
        verbose_name=_("Revoke"),
        orderable=False,
        exclude_from_export=True,
    )

    def render_fingerprint(self, record: Certificate) -> str:
        code = format_html('<code title="{}">{}</code>', record.fingerprint, record)
        if record.is_imported:
            return code
        return format_html('<a href="{}">{}</a>', reverse("directory-pem", args=[record.pk]), code)

    def value_fingerprint(self, value: str) -> str:
        return value


class CertificateList(DirectoryList):
    queryset = Certificate.objects.select_related(
        "node__site__customer", "node__portfolio", "node__user"
    )
    table_class = CertificateTable
    filterset_class = CertificateFilter
    title = _("Certificates")
    empty_text = _("No certificates. Enrol a gateway, or add one on a node's page.")

    def get_table_kwargs(self) -> dict[str, Any]:
        return {**super().get_table_kwargs(), "exclude": ["revoke"]}


def _pem_field(help_text: Any) -> forms.CharField:
    area = forms.Textarea({"spellcheck": "false"})
    return forms.CharField(max_length=MAX_PEM_LENGTH, widget=area, help_text=help_text)


class SigningRequestForm(forms.Form):
    signing_request = _pem_field(_("In PEM. The private key stays on the node."))
    days = forms.IntegerField(
        label=_("Valid for (days)"), initial=DEFAULT_DAYS, min_value=1, max_value=LONGEST_DAYS
    )


class IssueCertificate(RowFormPage):
    model = Node
    form_class = SigningRequestForm
    title = _("Issue a certificate")
    button = _("Issue")

    def operate(self, fields: dict[str, Any]) -> Node:
        issue_certificate(self.row, fields["signing_request"], self.author, fields["days"])
        return self.row


class ImportForm(forms.Form):
    certificate = _pem_field(_("In PEM. Only this certificate is trusted, not its issuer."))


class ImportCertificate(RowFormPage):
    model = Node
    form_class = ImportForm
    title = _("Import a certificate")
    button = _("Import")

    def operate(self, fields: dict[str, Any]) -> Node:
        import_certificate(self.row, fields["certificate"], self.author)
        return self.row


class DownloadCertificate(RolePage):
    model = Certificate

    def get(self, request: HttpRequest, pk: int) -> HttpResponse:
        row = get_object_or_404(self.permitted(Certificate.objects.all()), pk=pk, is_imported=False)
        headers = {"Content-Disposition": content_disposition_header(True, f"{row.node_id}.pem")}
        return HttpResponse(row.pem, content_type=MEDIA_TYPE, headers=headers)


class RevokeCertificate(Action):
    model = Certificate
    roles = ADMINS

    def act(self, certificate: Certificate) -> str:
        revoke_certificate(certificate, self.author)
        return _("Revoked %s") % certificate

    def page_of(self, certificate: Certificate) -> str:
        return certificate.node.get_absolute_url()


NODE, ONE = "directory/nodes/<uuid:pk>/certificates/", "directory/certificates/<int:pk>/"
urlpatterns = [
    path("directory/certificates/", CertificateList.as_view(), name="directory-certificates"),
    path(f"{NODE}issue/", IssueCertificate.as_view(), name="directory-certificate-issue"),
    path(f"{NODE}import/", ImportCertificate.as_view(), name="directory-certificate-import"),
    path(f"{ONE}pem/", DownloadCertificate.as_view(), name="directory-pem"),
    path(f"{ONE}revoke/", RevokeCertificate.as_view(), name="directory-certificate-revoke"),
]
