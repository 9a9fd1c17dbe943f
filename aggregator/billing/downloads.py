"""Documents as files: one PDF, or a month's in a zip archive."""

from datetime import date
from tempfile import TemporaryFile
from zipfile import ZipFile

from django.http import FileResponse, Http404, HttpResponse

from aggregator.billing.models import Document, Paper
from feids.models import Portfolio


def pdf_of(paper: Paper) -> bytes:
    """Until a worker has stored it, it is printed on the spot, to the same bytes."""
    # Imported late: few processes print.
    from aggregator.billing.printing import print_document

    return bytes(paper.pdf) if paper.pdf else print_document(paper.content)


def document_download(document: Document) -> HttpResponse:
    if not (paper := Paper.objects.filter(document=document).first()):
        raise Http404("This document was destroyed at the end of its legal period.")
    headers = {"Content-Disposition": f'attachment; filename="{document.number}.pdf"'}
    return HttpResponse(pdf_of(paper), "application/pdf", headers=headers)


def month_download(portfolio: Portfolio, month: date) -> FileResponse:
    papers = Paper.objects.filter(document__portfolio=portfolio, document__month=month)
    file = TemporaryFile()  # noqa: SIM115 (the response closes it)
    with ZipFile(file, "w") as archive:
        for paper in papers.order_by("pk").iterator(200):
            archive.writestr(f"{paper.content['number']}.pdf", pdf_of(paper))
    file.seek(0)
    return FileResponse(file, as_attachment=True, filename=f"documents-{month:%Y-%m}.zip")
