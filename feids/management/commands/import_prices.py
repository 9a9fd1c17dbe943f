from feids.models import Upload
from feids.readings.imports.command import ImportCommand


class Command(ImportCommand):
    help = "Store market prices from tables or ENTSO-E XML. --unit is such as EUR/MWh."
    kind = Upload.Kind.PRICES
