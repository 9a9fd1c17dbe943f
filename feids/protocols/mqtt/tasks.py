from celery import shared_task
from django.conf import settings

from feids.protocols.mqtt.models import SideReading
from timeseries import clock
from timeseries.intervals import DAY


@shared_task(is_bulk=True)
def expire_side_readings() -> None:
    SideReading.objects.filter(start__lt=clock.now() - settings.READINGS_KEPT_DAYS * DAY).delete()
