from feids.models.asset import Asset
from feids.models.change import Change
from feids.models.contract import SiteContract
from feids.models.performance import IndexChange, Standing
from feids.models.portfolio import Customer, Portfolio, Site
from feids.models.reading import Reading
from feids.models.setpoint import Setpoint
from feids.models.token import Account, Token

__all__ = [
    "Account",
    "Asset",
    "Change",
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
