"""A meter file is first read to its end, so that a faulty one stores nothing.

Its readings wait on disk, and are then stored a chunk at a time. One long transaction would keep
these sites' gateways waiting until it ended.
"""

from collections.abc import Iterator
from typing import IO

import numpy as np
from django.utils.translation import gettext as _

from feids.models import Rollup
from feids.models.asset import GENERATORS
from feids.models.asset_meter import meter_id_of
from feids.models.reading import Mark
from feids.readings.directions import store_by_direction
from feids.readings.imports.halves import half_warnings
from feids.readings.imports.matching import Match, SiteFinder, objection
from feids.readings.imports.net_power import NET, NetPower
from feids.readings.imports.preview import LISTED_METERS, Delivery, Plot, Preview, plotted
from feids.readings.meters import assets_named
from feids.readings.scatter import Scatter
from feids.readings.store import Batch, Counts
from timeseries.errors import InputError
from timeseries.intervals import Interval
from timeseries.readers import MeterReader, MeterSummary
from timeseries.readers.records import run_starts


class MeterFile:
    def __init__(self, delivery: Delivery, scratch: IO[bytes]) -> None:
        self._delivery, self._scratch = delivery, scratch
        reader = MeterReader(
            delivery.file, delivery.read_options(), on_progress=delivery.on_progress
        )
        net_power = NetPower()
        self._sizes, self._from_register = [], False
        # The directions that each meter's readings are marked with.
        directions: dict[int, int] = {}
        for chunk in reader:
            self._sizes.append(scratch.write((rows := net_power(chunk)).data))
            directions |= rows[["meter", "direction"]][run_starts(rows["meter"])].tolist()
            self._from_register = chunk.from_register
        self.chunk_count = len(self._sizes)
        if not sum(self._sizes):
            raise InputError(" ".join([_("Nothing can be stored."), *net_power.warnings]))
        summary = reader.summary()
        matches = self._match(summary)
        self._meter_ids = np.array([match.site_id or 0 for match in matches])
        self._is_generator = np.zeros(len(matches), bool)
        if reference := delivery.options.get("asset"):
            self._move_to_assets(reference, matches, directions)
        self._refuse_scatter()
        span = Interval(summary.first_start, summary.last_end)
        by_meter = {int(self._meter_ids[meter]): mark for meter, mark in directions.items()}
        halves = half_warnings(by_meter, self._batches())
        self.preview = Preview(
            span=span,
            interval_minutes=summary.interval_minutes,
            values=sum(self._sizes) // NET.itemsize,
            warnings=[
                *summary.warnings,
                *net_power.warnings,
                *halves,
                *self._cautions(matches, span),
            ],
            plots=[_plot(summary)],
            detected=summary.detected,
            import_kwh=summary.import_kwh,
            export_kwh=summary.export_kwh,
            meter_count=len(matches),
            matches=sorted(matches, key=lambda match: bool(match.site_id))[:LISTED_METERS],
            objection=objection(
                matches, skip_unmatched=bool(delivery.options.get("skip_unmatched"))
            ),
        )

    def store(self, first_chunk: int = 0) -> Iterator[Counts]:
        author = f"{self._delivery.author}: {self._delivery.name}".removeprefix(": ")
        for batch in self._batches(first_chunk):
            yield store_by_direction(batch, author)

    def _batches(self, first_chunk: int = 0) -> Iterator[Batch]:
        self._scratch.seek(sum(self._sizes[:first_chunk]))
        for size in self._sizes[first_chunk:]:
            rows = np.frombuffer(self._scratch.read(size), NET)
            if not self._meter_ids.all():
                rows = rows.compress(self._meter_ids[rows["meter"]] > 0)
            yield Batch(
                self._meter_ids[rows["meter"]],
                rows["start"],
                rows["minutes"],
                rows["power_kw"],
                quality=rows["quality"],
                from_register=self._from_register,
                direction=self._directions(rows),
            )

    def _refuse_scatter(self) -> None:
        scatter = Scatter()
        for batch in self._batches():
            scatter.add(batch.start, batch.minutes)
        scatter.check_file()

    def _directions(self, rows: np.ndarray) -> np.ndarray:
        """A generator draws nothing, so its export is its whole flow."""
        if not self._is_generator.any():
            return rows["direction"]
        is_whole = self._is_generator[rows["meter"]] & (rows["direction"] == Mark.EXPORT)
        return rows["direction"] * ~is_whole

    def _move_to_assets(
        self, reference: str, matches: list[Match], directions: dict[int, int]
    ) -> None:
        assets = assets_named([match.site_id for match in matches if match.site_id], [reference])
        for meter, match in enumerate(matches):
            if not match.site_id:
                continue
            facts = {"site": match.reference, "asset": reference[:64]}
            if not (asset := assets.get((match.site_id, reference))):
                message = _("The site %(site)s has no asset “%(asset)s”.")
                raise InputError(message % facts, field="asset")
            self._meter_ids[meter] = meter_id_of(match.site_id, asset.pk)
            self._is_generator[meter] = asset.kind in GENERATORS
            if self._is_generator[meter] and directions.get(meter) == Mark.UNSIGNED:
                message = _(
                    "“%(asset)s” generates, but the file's values read as consumption. "
                    "Give their direction as export."
                )
                raise InputError(message % facts, field="direction")

    def _match(self, summary: MeterSummary) -> list[Match]:
        delivery, meters = self._delivery, summary.meter_ids
        if delivery.site_id and len(meters) > 1:
            message = f"The file has {len(meters):,} meters, so it cannot be for one site."
            raise InputError(message, field="site")
        choices = {meters[0]: delivery.site_id} if delivery.site_id else delivery.choices
        return SiteFinder(delivery.portfolio).match(meters, delivery.name, choices)

    def _cautions(self, matches: list[Match], span: Interval) -> Iterator[str]:
        sites = [match.site_id for match in matches if match.site_id]
        if sites and len(sites) < len(matches):
            left_out = len(matches) - len(sites)
            yield _("Meters without a site are left out. (%s in all)") % f"{left_out:,}"
        if reference := self._delivery.options.get("asset"):
            yield _("These are stored as readings of the asset “%s”, not of its site.") % reference
        meter_ids = self._meter_ids.tolist()
        if Rollup.objects.filter(
            site__among=meter_ids, start__range=(span.start, span.end)
        ).exists():
            yield _(
                "Some readings from this period are stored already. "
                "Where the file differs it replaces them, and the old values stay on record."
            )


def _plot(summary: MeterSummary) -> Plot:
    seconds = np.array([point.start.timestamp() for point in summary.preview], np.int64)
    step = int(np.gcd.reduce(np.diff(seconds))) or round(60 * summary.interval_minutes)
    power_kw = np.full(((seconds[-1] - seconds[0]) // step + 1, 2), np.nan)
    power_kw[(seconds - seconds[0]) // step] = np.array([p[1:] for p in summary.preview], float)
    series = {
        name: plotted(values.tolist())
        for name, values in zip(("import_kw", "export_kw"), power_kw.T, strict=True)
        if not np.isnan(values).all()
    }
    return Plot("kW", int(seconds[0]), step, series)
