"""What a meter table says of its own values, in a column of flags or in a value column's title."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from timeseries.errors import quote
from timeseries.quality import Quality
from timeseries.readers import vocabulary
from timeseries.readers.channels import describe
from timeseries.readers.options import Findings
from timeseries.readers.outline import Outline
from timeseries.readers.vocabulary import Words
from timeseries.tables.cells import Block, clean
from timeseries.tables.numbers import is_missing, is_number

_ESTIMATED = Words(
    "estim* stimat* geschat* geschatzt* schatt* ersatz* substitu* interpol* arvioi* szacow* "
    "uppskatt* provisional vorlaufig* not_measured"
)
# The worst comes first, since "not valid" also holds "valid".
_WORDS = {
    Quality.MISSING: Words(
        "missing no_data no_value no_read* not_available unavailable fehl(t|end*) ontbre* "
        "manquant* mancante ausente sin_dato* puuttu* saknas mangler brak"
    ),
    Quality.SUSPECT: Words(
        "suspect* bad invalid* not_valid not_ok error* fault* questionable uncertain doubtful "
        "implausible ungultig* gestort* fehler* ongeldig*"
    ),
    Quality.ESTIMATED: _ESTIMATED,
    Quality.MEASURED: Words(
        "ok good val valid* actual* measured metered verified real reale reel* mesure* gemessen* "
        "wahr* gultig* gemeten geldig* mitattu uppmatt*"
    ),
}
# Actual, real or true; estimated, substituted or finally so; null. Utilities agree on no others.
_LETTERS = {
    **dict.fromkeys("arw", Quality.MEASURED),
    **dict.fromkeys("esf", Quality.ESTIMATED),
    "n": Quality.MISSING,
}
_YES = {"yes", "y", "true", "1", "x", "*", "ja", "oui", "si"}
_NO = {"no", "n", "false", "0", "nein", "nee", "non"}
_REMARKS = Words("notes? comment* remarks? events?")


class _FlagColumn(NamedTuple):
    place: int
    title: str
    # Other columns may speak of quality too, but mostly speak of something else.
    is_only_flags: bool


def is_estimate(title: str) -> bool:
    return bool(_ESTIMATED.find(title)) and not _WORDS[Quality.MEASURED].find(title)


class QualityFlags:
    def __init__(
        self,
        outline: Outline,
        values: Sequence[int],
        taken: Collection[int | None],
        findings: Findings,
    ) -> None:
        """`values` are the columns with readings, and `taken` others that hold no flags."""
        self._outline, self._findings = outline, findings
        free = [c for c in range(outline.width) if c not in values and c not in taken]
        columns = [found for column in free if (found := _flag_column(outline, column))]
        self._columns = columns
        self._about = _assign(outline, values, columns)

    def read(self, block: Block) -> dict[int, np.ndarray]:
        """The quality of each row, for those value columns that the table says anything of."""
        flags = {column: self._qualities(block, column) for column in self._columns}
        qualities = {}
        for value, columns in self._about.items():
            said = [flags[column] for column in columns]
            if is_estimate(self._outline.title(value)):
                said.append(np.full(len(block), Quality.ESTIMATED))
            if said:
                qualities[value] = np.max(said, axis=0)
        return qualities

    def _qualities(self, block: Block, column: _FlagColumn) -> np.ndarray:
        cells = block.column(column.place)
        found = [_quality(clean(text), column) for text in cells.texts]
        is_unknown = np.array([quality is None for quality in found])[cells.codes]
        if column.is_only_flags and is_unknown.any():
            self._findings.tally(
                f"Some flags in {quote(self._outline.name(column.place))} are not known, and their "
                "values count as measured. Write estimated, suspect or missing where they are not.",
                block.lines[is_unknown],
            )
        return np.array([quality or Quality.MEASURED for quality in found])[cells.codes]


def _flag_column(outline: Outline, column: int) -> _FlagColumn | None:
    title = outline.title(column)
    is_titled = bool(vocabulary.STATUS.find(title) or _named(title) is not None)
    if is_titled and not (
        (channel := describe(title)) and channel.unit and outline.mostly(column, is_number)
    ):
        return _FlagColumn(column, title, is_only_flags=not _REMARKS.find(title))
    if outline.mostly(column, lambda text: _named(text) is not None):
        return _FlagColumn(column, title, is_only_flags=False)
    return None


def _assign(
    outline: Outline, values: Sequence[int], columns: list[_FlagColumn]
) -> dict[int, list[_FlagColumn]]:
    """Flags are about the whole row, unless each value has its own or they name a direction."""
    own = [column for column in columns if column.is_only_flags]
    titled = [value for value in values if value < len(outline.titles)]
    directions = {column: _direction(column.title) for column in columns}
    if len(own) == len(titled) > 1 and not any(directions.values()):
        titles = {vocabulary.STATUS.find(column.title) for column in own}
        if len(titles) == 1:
            return {value: [column] for value, column in zip(titled, own, strict=True)}
    return {
        value: [c for c in columns if directions[c] in (0, _direction(outline.title(value)) or 1)]
        for value in values
    }


def _direction(title: str) -> int:
    return channel.direction if (channel := describe(title)) else 0


def _named(text: str) -> Quality | None:
    return next((quality for quality, words in _WORDS.items() if words.find(text)), None)


def _quality(text: str, column: _FlagColumn) -> Quality | None:
    if is_missing(text):
        return Quality.MEASURED
    if not column.is_only_flags:
        return _named(text)
    asked, answer = _named(column.title), text.lower()
    if asked is not None and answer in _YES | _NO:
        if asked == Quality.MEASURED:
            return Quality.MEASURED if answer in _YES else Quality.SUSPECT
        return asked if answer in _YES else Quality.MEASURED
    return _LETTERS.get(answer, _named(text))
