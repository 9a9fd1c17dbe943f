from feids.imports.command import ImportCommand
from feids.models import Upload


class Command(ImportCommand):
    help = "Store market prices from tables or ENTSO-E XML. --unit is such as EUR/MWh."
    kind = Upload.Kind.PRICES
