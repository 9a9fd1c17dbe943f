from feids.models.asset import Asset
from feids.models.contract import SiteContract
from feids.models.performance import IndexChange, Standing
from feids.models.portfolio import Customer, Portfolio, Site
from feids.models.reading import Reading
from feids.models.setpoint import Setpoint
from feids.models.token import Token

__all__ = [
    "Asset",
    "Customer",
    "IndexChange",
    "Portfolio",
    "Reading",
    "Setpoint",
    "Site",
    "SiteContract",
    "Standing",
    "Token",
]
