"""Marks the readings that are past what their site can draw. The caller holds the sites' locks.

A site's `Peak` sums up its history, so that the usual reading is judged without a look at that.
"""

import numpy as np

from feids.models.asset_meter import ASSET_METERS_FROM
from feids.models.reading import Mark
from feids.readings import raw, spans, wire
from timeseries.quality import LEAST_TELLING_KW, Quality, ceiling_kw, drawn

_COLUMNS = {
    "owner": ">i8",
    "contracted_kw": ">f8",
    "installed_kw": ">f8",
    "peak_kw": ">f8",
    "is_firm": "?",
}
# An asset lies behind its site's connection, and may be all that is installed there.
_RATINGS = f"""
    SELECT contracted_kw, installed_kw FROM feids_site WHERE id = {{meter}}
    UNION ALL
    SELECT contracted_kw, greatest(installed_kw, rated_kw)
    FROM feids_asset AS asset JOIN feids_site ON feids_site.id = asset.site_id
    WHERE {{meter}} > {ASSET_METERS_FROM} AND asset.id = {{meter}} - {ASSET_METERS_FROM}
    OFFSET 0
"""
# A peak that was found under other ratings counts for nothing.
_PEAKS = f"""
    SELECT site_id, rating.*, coalesce(peak_kw, 0), coalesce(
        is_firm AND (peak.contracted_kw, peak.installed_kw) = (contracted, installed), false
    )
    FROM (
        SELECT unnest(%(large)s::bigint[])
        UNION SELECT site_id FROM feids_peak WHERE NOT is_firm AND site_id = ANY(%(all)s::bigint[])
    ) AS wanted(site_id)
    LEFT JOIN LATERAL ({_RATINGS.format(meter="wanted.site_id")}) AS site ON true
    LEFT JOIN LATERAL (
        SELECT contracted_kw, installed_kw, peak_kw, is_firm FROM feids_peak
        WHERE feids_peak.site_id = wanted.site_id OFFSET 0
    ) AS peak ON true,
    LATERAL (
        SELECT coalesce(site.contracted_kw, 0), coalesce(site.installed_kw, 0)
    ) AS rating(contracted, installed)
"""
_SAVE = """
    INSERT INTO feids_peak (site_id, contracted_kw, installed_kw, peak_kw, is_firm)
    SELECT * FROM unnest(
        %(owner)s::bigint[], %(contracted_kw)s::float8[], %(installed_kw)s::float8[],
        %(peak_kw)s::float8[], %(is_firm)s::boolean[]
    )
    ON CONFLICT (site_id) DO UPDATE
    SET contracted_kw = excluded.contracted_kw, installed_kw = excluded.installed_kw,
        peak_kw = excluded.peak_kw, is_firm = excluded.is_firm
"""
_OUTDATED = f"""
    SELECT site_id FROM feids_peak AS peak,
    LATERAL ({_RATINGS.format(meter="peak.site_id")}) AS site
    WHERE (peak.contracted_kw, peak.installed_kw)
          IS DISTINCT FROM (coalesce(site.contracted_kw, 0), coalesce(site.installed_kw, 0))
"""


def judge(incoming: np.ndarray) -> np.ndarray:
    """Sets their mark, and returns the stored readings whose mark must change, sorted."""
    owners = incoming["owner"]
    large = np.flatnonzero(abs(incoming["power_kw"]) > LEAST_TELLING_KW)
    peaks = _peaks(spans.distinct(owners[large]), spans.distinct(owners))
    if not len(peaks):
        return incoming[:0]
    site, size = np.searchsorted(peaks["owner"], owners[large]), abs(incoming["power_kw"][large])
    top_kw = np.zeros(len(peaks))
    np.maximum.at(top_kw, site, size)
    has_risen = (top_kw > peaks["peak_kw"]) & (peaks["contracted_kw"] == 0)
    is_open = np.where(peaks["is_firm"], has_risen, True)
    rejudged = incoming[:0]
    if is_open.any():
        peaks[is_open], rejudged = _reconsider(peaks[is_open], incoming)
    raw.set_mark(incoming, Mark.IMPOSSIBLE, size > _ceilings(peaks)[site], large)
    return rejudged


def outdated_sites() -> list[int]:
    """Those whose ratings have changed since their readings were judged."""
    return [site_id for (site_id,) in wire.execute(_OUTDATED, {})]


def judge_stored(site_id: int) -> np.ndarray:
    """The site's readings whose mark must change under its present ratings."""
    site_ids = np.array([site_id])
    return _reconsider(_peaks(site_ids, site_ids), np.empty(0, raw.READING))[1]


def _peaks(large: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of the `large` sites, and of the others whose peak is not firm, sorted."""
    found = wire.fetch(_PEAKS, {"large": wire.array(large), "all": wire.array(others)}, _COLUMNS)
    peaks = np.empty(
        len(found), [(name, np.dtype(t).newbyteorder("=")) for name, t in _COLUMNS.items()]
    )
    for name in _COLUMNS:
        peaks[name] = found[name]
    return peaks[np.argsort(peaks["owner"])]


def _ceilings(peaks: np.ndarray) -> np.ndarray:
    return ceiling_kw(peaks["contracted_kw"], peaks["installed_kw"], peaks["peak_kw"])


def _reconsider(peaks: np.ndarray, incoming: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Saves and returns the new peaks, with the stored readings whose mark they change."""
    owners, is_firm = peaks["owner"], peaks["is_firm"]
    stored = np.concatenate(
        [raw.all_of(owners[is_firm], only_suspect=True), raw.all_of(owners[~is_firm])]
    )
    stored = stored[np.argsort(spans.ticks(stored))]
    rows = _evidence(np.concatenate([stored, incoming[np.isin(incoming["owner"], owners)]]))
    firsts, stops = (np.searchsorted(rows["owner"], owners, side) for side in ("left", "right"))
    top_kw = np.zeros(len(peaks))
    np.maximum.at(top_kw, np.searchsorted(owners, rows["owner"]), abs(rows["power_kw"]))
    is_plain = (peaks["contracted_kw"] > 0) | (is_firm & (top_kw <= _ceilings(peaks)))
    peaks["peak_kw"][is_plain] = np.maximum(peaks["peak_kw"], top_kw)[is_plain]
    peaks["is_firm"][is_plain] = True
    possible_kw = ceiling_kw(peaks["contracted_kw"], peaks["installed_kw"], 0)
    for site in np.flatnonzero(~is_plain):
        own, peak = rows[firsts[site] : stops[site]], peaks[site]
        peak["peak_kw"], peak["is_firm"] = drawn(
            own["start"],
            own["minutes"],
            own["power_kw"],
            possible_kw=possible_kw[site],
            firm_kw=peak["peak_kw"] if peak["is_firm"] else None,
        )
    wire.execute(_SAVE, {name: wire.array(peaks[name]) for name in _COLUMNS})
    ceilings_kw = _ceilings(peaks)[np.searchsorted(owners, stored["owner"])]
    is_impossible = abs(stored["power_kw"]) > ceilings_kw
    turned = is_impossible != raw.has_mark(stored, Mark.IMPOSSIBLE)
    raw.set_mark(stored, Mark.IMPOSSIBLE, is_impossible)
    return peaks, stored[turned]


def _evidence(rows: np.ndarray) -> np.ndarray:
    """Those that tell what their site draws, sorted, and each value once however often it came."""
    is_doubted = raw.has_mark(rows, Mark.FROZEN | Mark.ACCEPTED)
    rows = rows[(rows["sent_quality"] < Quality.SUSPECT) & ~is_doubted]
    ticks = spans.ticks(rows)
    if (np.diff(ticks) > 0).all():
        return rows
    rows = rows[np.lexsort([rows["power_kw"], ticks])]
    is_new = np.diff(spans.ticks(rows), prepend=-1) != 0
    return rows[is_new | (np.diff(rows["power_kw"], prepend=np.nan) != 0)]
