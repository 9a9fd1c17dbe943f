"""A document's content as a PDF. The same content always gives the same bytes."""

import io
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from threading import Lock
from typing import Any
from xml.sax.saxutils import escape

from django.utils.translation import gettext as _
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.platypus import KeepTogether, Paragraph, SimpleDocTemplate, Spacer, Table

from aggregator.billing.identifiers import country_name
from aggregator.billing.lettering import BOLD, REGULAR, load_fonts, printable
from aggregator.billing.models import Document, Vat
from aggregator.settlement.payments import CENT

Content = dict[str, Any]
MARGIN, WIDTH = 20 * mm, 170 * mm
BODY = ParagraphStyle("body", fontName=REGULAR, fontSize=9, leading=12.5)
SMALL = ParagraphStyle("small", BODY, fontSize=8, leading=10.5)
LABEL = ParagraphStyle("label", SMALL, textColor="#555555")
STRONG = ParagraphStyle("strong", BODY, fontName=BOLD)
TITLE = ParagraphStyle("title", STRONG, fontSize=18, leading=24)
PLAIN = [
    ("FONT", (0, 0), (-1, -1), REGULAR, 8, 10.5),
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    ("LEFTPADDING", (0, 0), (0, -1), 0),
    ("RIGHTPADDING", (-1, 0), (-1, -1), 0),
]
# The fonts are shared, and keep a position in their files.
_one_at_a_time = Lock()


def print_document(content: Content) -> bytes:
    load_fonts()
    title, file = str(Document.Kind(content["kind"]).label), io.BytesIO()
    heading = f"{title} {content['number']}"

    def footer(canvas: Any, page: Any) -> None:
        canvas.setFont(REGULAR, 8)
        canvas.drawString(MARGIN, 12 * mm, heading)
        canvas.drawRightString(MARGIN + WIDTH, 12 * mm, _("Page %d") % page.page)

    gap = Spacer(0, 7 * mm)
    story = [
        *(_text(title, TITLE), gap, _facts(content), gap, _parties(content), gap),
        _rows(content),
        KeepTogether([_totals(content), gap, *map(_text, _notes(content))]),
    ]
    # The frame adds six points on each side.
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), MARGIN - 6)
    with _one_at_a_time:
        SimpleDocTemplate(
            file, pagesize=A4, title=heading, invariant=True, initialFontName=REGULAR, **margins
        ).build(story, footer, footer)
    return file.getvalue()


def _text(text: str, style: ParagraphStyle = BODY) -> Paragraph:
    return Paragraph(escape(printable(text)), style)


def _figure(value: Decimal | str, decimals: int = 2) -> str:
    return f"{round(Decimal(value), decimals) + 0:,f}".replace("-", "−")


def _month(text: str) -> str:
    return f"{date.fromisoformat(f'{text}-01'):%B %Y}"


def _facts(content: Content) -> Table:
    facts = {
        _("Number"): content["number"],
        _("Date of issue"): content["issued_on"],
        _("Month of supply"): _month(content["month"]),
        _("Due on"): content["due_on"],
    }
    cells = [[_text(label, LABEL), _text(value, STRONG)] for label, value in facts.items()]
    return Table([cells], WIDTH / len(cells), style=PLAIN)


def _parties(content: Content) -> Table:
    def block(label: str, party: dict[str, str]) -> list[Paragraph]:
        lines = [
            party["street"],
            f"{party['postcode']} {party['town']}",
            country_name(party["country"]),
            party["tax_id"] and _("Tax id: %s") % party["tax_id"],
        ]
        return [_text(label, LABEL), _text(party["name"], STRONG), *map(_text, filter(None, lines))]

    cells = [block(_("Supplier"), content["supplier"]), block(_("Buyer"), content["buyer"])]
    return Table([cells], WIDTH / 2, style=PLAIN)


def _rows(content: Content) -> Table:
    header = [
        *(_("Event"), _("Site") if "self_billing" in content else _("Request"), _("kWh")),
        *(_("Price per kWh"), _("Other items"), _("Amount, %s") % content["currency"]),
    ]
    style = [
        *PLAIN,
        ("FONT", (0, 0), (-1, 0), BOLD, 8, 10.5),
        ("ALIGN", (2, 0), (-1, -1), "RIGHT"),
        ("LINEBELOW", (0, 0), (-1, -1), 0.25, "#bbbbbb"),
    ]
    widths = [each * mm for each in (35, 47, 19, 24, 21, 24)]
    return Table([header, *map(_row, content["rows"])], widths, style=style, repeatRows=1)


def _row(row: dict[str, Any]) -> list[Any]:
    kwh, energy, amount = (Decimal(row[name]) for name in ("kwh", "energy", "amount"))
    remarks = [_("Includes an award.")] if row["has_award"] else []
    if adjusts := row.get("adjusts"):
        earlier = ", ".join(filter(None, [_month(adjusts["month"]), adjusts["number"]]))
        remarks.insert(0, _("Adjustment for %s.") % earlier)
    other = amount - energy.quantize(CENT, ROUND_HALF_UP)
    return [
        row["start"],
        [_text(row["about"], SMALL), *(_text(remark, LABEL) for remark in remarks)],
        _figure(kwh, 3),
        _figure(energy / kwh, 5) if kwh else "",
        _figure(other) if other else "",
        _figure(amount),
    ]


def _totals(content: Content) -> Table:
    rate = content["vat_percent"]
    vat = _("VAT") if rate is None else _("VAT at %s%%") % f"{Decimal(rate).normalize():f}"
    totals = {_("Before VAT"): "net", vat: "vat_amount", _("Total"): "gross"}
    cells = [
        [label, f"{_figure(content[name])} {content['currency']}"] for label, name in totals.items()
    ]
    style = [*PLAIN, ("ALIGN", (0, 0), (-1, -1), "RIGHT"), ("FONT", (0, -1), (-1, -1), BOLD, 10)]
    return Table(cells, [WIDTH - 35 * mm, 35 * mm], style=style, spaceBefore=3 * mm)


def _notes(content: Content) -> list[str]:
    notes = []
    if "cancels" in content:
        notes.append(_("This cancels %(cancels)s in full. Reason: %(reason)s") % content)
    if "replaces" in content:
        notes.append(_("This replaces %(replaces)s, which has been cancelled.") % content)
    if content["vat"] == Vat.REVERSE_CHARGE:
        notes.append(_("Reverse charge: the buyer accounts for the VAT."))
    if content["vat"] == Vat.NOT_REGISTERED:
        notes.append(_("No VAT is charged, as the supplier is not registered for it."))
    notes.append(_payment_terms(content))
    notes.append(
        _(
            "The supply is flexibility: a change in electrical load, on request. Other items are "
            "availability fees, penalties, awards and rounding."
        )
    )
    if agreement := content.get("self_billing"):
        issued = _("Self-billing: the buyer issued this for the supplier, as agreed on %s.")
        kept = _("It is kept until %s, even if the supplier's other data is erased.")
        notes += [issued % agreement["agreed_on"], kept % content["kept_until"]]
    return notes


def _payment_terms(content: Content) -> str:
    if content["is_offset"]:
        return _("Nothing is to be paid on this document.")
    if Decimal(content["gross"]) < 0:
        return _("This amount is in the buyer's favour, and is set against other documents.")
    if account := content.get("pay_to"):
        iban = " ".join(account["iban"][at : at + 4] for at in range(0, len(account["iban"]), 4))
        facts = {**content, **account, "iban": iban}
        facts["holder"] = account["holder"] or content["supplier"]["name"]
        text = _("Pay by %(due_on)s to %(holder)s, IBAN %(iban)s, BIC %(bic)s, quoting %(number)s.")
        return text % facts
    text = _(
        "The buyer pays by %(due_on)s. A balance under %(minimum_payment)s %(currency)s carries "
        "over to the next payment."
    )
    return text % (content | content["self_billing"])
