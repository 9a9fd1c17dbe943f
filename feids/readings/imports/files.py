import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from feids.models import Upload
from feids.readings.imports.condition_files import price_file, weather_file
from feids.readings.imports.meter_files import MeterFile
from feids.readings.imports.preview import Delivery, ReadFile


@contextmanager
def reading(kind: str, delivery: Delivery) -> Iterator[ReadFile]:
    """Read the whole file, and store nothing yet. An InputError's `field` names an option."""
    if kind == Upload.Kind.READINGS:
        with tempfile.TemporaryFile() as scratch:
            yield MeterFile(delivery, scratch)
    else:
        yield price_file(delivery) if kind == Upload.Kind.PRICES else weather_file(delivery)
