"""Market prices from a table or an ENTSO-E document."""

import re
from dataclasses import dataclass

from timeseries.errors import InputError, quote
from timeseries.readers import vocabulary
from timeseries.readers.channels import Unit, unit_in
from timeseries.readers.columns import TimeTable, read_chosen
from timeseries.readers.entsoe import read_entsoe
from timeseries.readers.options import ReadOptions
from timeseries.readers.outline import Outline
from timeseries.tables.source import Source, open_file

_CODES = "eur gbp usd chf sek nok dkk pln czk huf ron bgn aud nzd cad jpy"
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    "euro": "EUR",
    "€": "EUR",
    "£": "GBP",
}
_HUNDREDTHS = vocabulary.Words("c ct cents? snt p pence ore rp rappen")


@dataclass(frozen=True)
class Prices(TimeTable):
    """`frame` has one column, `price_per_kwh`, which may be negative."""

    currency: str


def read_prices(source: Source, options: ReadOptions | None = None) -> Prices:
    """`options.unit`, such as EUR/MWh or EUR ct/kWh, stands in for what the file does not say."""
    options = options or ReadOptions()
    unit_texts: list[str] = []

    def choose(outline: Outline, numeric: list[int]) -> dict[str, int]:
        column = _price_column(outline, numeric, options)
        beside = [
            text
            for text in outline.sample[0].cells
            if re.fullmatch(r"\D{1,12}", text) and (_currency_in(text) or unit_in(text))
        ]
        above = [cell for row in outline.preamble for cell in row.cells]
        unit_texts[:] = [outline.title(column), *beside, *above]
        return {"price": column}

    with open_file(source) as file:
        if file.kind == "xml":
            table, unit_text = read_entsoe(file, options)
            unit_texts.append(unit_text)
        else:
            table = read_chosen(file, choose, options)
    currency, factor = _price_unit([options.unit or "", *unit_texts])
    frame = (table.frame["price"] * factor).round(12).to_frame("price_per_kwh")
    return Prices(frame, table.end, table.warnings, currency)


def _price_column(outline: Outline, numeric: list[int], options: ReadOptions) -> int:
    if options.columns:
        return outline.find(options.columns[0], "columns")
    titles = {column: outline.title(column) for column in numeric}
    named = [
        c for c, title in titles.items() if vocabulary.PRICE.find(title) or _currency_in(title)
    ]
    if len(candidates := named or numeric) == 1:
        return candidates[0]
    listed = ", ".join(quote(outline.name(column)) for column in candidates[:20])
    problem = f"The price may be in {listed}." if candidates else "No column holds prices."
    raise InputError(f"{problem} State the column.", field="columns")


def _currency_in(text: str) -> str | None:
    return next(filter(None, map(_CURRENCIES.get, vocabulary.words(text).split())), None)


def _price_unit(texts: list[str]) -> tuple[str, float]:
    """The currency, and the factor to its whole units per kWh. Earlier texts count first."""
    currency = next(filter(None, map(_currency_in, texts)), None)
    per: list[tuple[str, Unit]] = [(t, u) for t in texts if (u := unit_in(t)) and u.is_energy]
    if currency is None or not per:
        raise InputError(
            "The file does not give the prices' currency and unit. "
            "State the unit, such as EUR/MWh or EUR ct/kWh.",
            field="unit",
        )
    text, unit = per[0]
    return currency, (0.01 if _HUNDREDTHS.find(text) else 1) / unit.factor
