"""Noting which sites have begun to fail, and which have recovered."""

from collections import defaultdict
from datetime import datetime

from aggregator.bookings.records import site_record
from aggregator.models import Incident
from aggregator.monitoring.changes import Changes
from aggregator.monitoring.node import WatchedNode
from dvn.delivery.monitoring import Assessment, Conduct
from dvn.models import Watch
from timeseries.intervals import iso

KINDS = {
    Conduct.FOLLOWING: Incident.Kind.RECOVERED,
    Conduct.SHORT: Incident.Kind.SHORT,
    Conduct.SILENT: Incident.Kind.SILENT,
    Conduct.OPTED_OUT: Incident.Kind.OPTED_OUT,
}


def note_conduct(node: WatchedNode, assessment: Assessment, changes: Changes) -> None:
    watch, situation, turned = node.watch, node.situation, defaultdict(list)
    for row, site_id in enumerate(node.site_ids):
        booking, conduct = situation.bookings.get(site_id), Conduct(assessment.conduct[row])
        known = watch.conduct.get(str(site_id), {}).get("conduct", Conduct.FOLLOWING)
        if booking is None or conduct == known:
            continue
        if conduct is Conduct.FOLLOWING:
            del watch.conduct[str(site_id)]
        elif assessment.lost_kw[row] > 0:
            since = iso(_failed_at(node, assessment, row))
            noticed = iso(situation.now)
            watch.conduct[str(site_id)] = {"conduct": conduct, "since": since, "noticed": noticed}
        else:
            continue
        turned[conduct].append(row)
        kind = "site.recovered" if conduct is Conduct.FOLLOWING else "site.failed"
        changes.records.append(
            site_record(booking, kind, "oadrUpdateReport", conduct=conduct.name.lower())
        )
    for conduct, rows in turned.items():
        rows.sort(key=lambda row: -assessment.lost_kw[row])
        changes.note(
            KINDS[conduct],
            node,
            site_ids=[node.site_ids[row] for row in rows],
            power_kw=float(assessment.lost_kw[rows].sum()) or None,
        )
    if turned:
        watch.save(update_fields=["conduct"])


def latest_failure(watch: Watch) -> tuple[datetime, datetime] | None:
    """When the node last noticed sites failing, and when the first of those began to."""
    failures = [
        (datetime.fromisoformat(each["noticed"]), datetime.fromisoformat(each["since"]))
        for each in watch.conduct.values()
    ]
    noticed = max((noticed for noticed, _ in failures), default=None)
    return min(each for each in failures if each[0] == noticed) if noticed else None


def _failed_at(node: WatchedNode, assessment: Assessment, row: int) -> datetime:
    if assessment.conduct[row] == Conduct.SHORT and node.past:
        return node.past[assessment.failed_in[row]].start
    if assessment.conduct[row] == Conduct.SILENT:
        return node.heard_until[row]
    return node.situation.now
