"""The backup that an upgrade makes. It holds keys, and customers who may since have been erased."""

import logging

from celery import shared_task
from django.conf import settings

from gridtender.backups.archive import write_backup
from gridtender.runtime.installation import Installation
from gridtender.runtime.services import Services
from timeseries import clock
from timeseries.intervals import DAY

PREFIX = "before-upgrade-"
KEPT_DAYS = 28

logger = logging.getLogger(__name__)


def back_up_embedded(migrations: int) -> None:
    """Named by how far the database has come, so that a failed upgrade keeps its first backup."""
    installation = Installation.of_kind(settings.KIND)
    if "DATABASE_URL" in Services.of(installation).daemons and not settings.IS_DEMO:
        write_backup(path := installation.path(f"{PREFIX}{migrations}.zip"))
        logger.warning("Upgrading the database. Its backup is %s, for %d days.", path, KEPT_DAYS)


@shared_task(is_bulk=True)
def forget_upgrade_backups() -> None:
    """Only an upgraded installation runs this, so a failed upgrade keeps its backup."""
    folder = Installation.of_kind(settings.KIND).folder
    oldest_kept = (clock.real_now() - KEPT_DAYS * DAY).timestamp()
    # The second are the drafts of backups that were cut short.
    for path in (*folder.glob(f"{PREFIX}*.zip"), *folder.glob(f".{PREFIX}*.zip.*")):
        if path.stat().st_mtime < oldest_kept:
            path.unlink(missing_ok=True)
            logger.warning("Deleted %s, which was over %d days old.", path, KEPT_DAYS)
