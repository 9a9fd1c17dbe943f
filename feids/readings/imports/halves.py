"""What the preview says of a file that gives only one direction of its meters."""

from collections.abc import Iterable, Mapping

import numpy as np
from django.utils.translation import gettext as _

from feids.models.reading import Mark, Source
from feids.readings import raw
from feids.readings.directions import ONE_WAY, lack_their_other_half
from feids.readings.feeding_in import able_to_feed_in
from feids.readings.store import Batch, as_rows


def half_warnings(directions: Mapping[int, int], batches: Iterable[Batch]) -> list[str]:
    """`directions` has the mark of each site's readings."""
    able = able_to_feed_in([site_id for site_id, mark in directions.items() if mark])
    in_doubt = [*able, *(key for key, mark in directions.items() if mark == Mark.EXPORT)]
    texts = {
        Mark.EXPORT: _(
            "Readings give only export. They are kept, and count once a file gives their import."
        ),
        Mark.IMPORT: _(
            "Readings give only import, of a site that can feed in. They are kept, and count once "
            "a file gives their export. If it fed nothing in, give the direction as net."
        ),
        Mark.UNSIGNED: _(
            "Readings name no direction and are never negative, though the site can feed in. They "
            "count as the net flow. If they are only import, give that as the direction."
        ),
        None: _("Readings give one direction, and are merged with the other, which is stored."),
    }
    counts = dict.fromkeys(texts, 0)
    for batch in batches if in_doubt else ():
        if not len(batch.start):
            continue
        rows = as_rows(batch, Source.FILE)[0]
        rows = rows[np.isin(rows["owner"], in_doubt) & raw.has_mark(rows, ONE_WAY)]
        lone = rows[lack_their_other_half(rows)]
        for mark in texts:
            counts[mark] += int(raw.has_mark(lone, mark).sum()) if mark else len(rows) - len(lone)
    return [f"{texts[mark]} ({count:,} in all)" for mark, count in counts.items() if count]
