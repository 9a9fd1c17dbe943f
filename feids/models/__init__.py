from feids.models.asset import Asset
from feids.models.asset_meter import AssetMeter
from feids.models.change import Change
from feids.models.condition import Condition
from feids.models.contract import SiteContract
from feids.models.flag import Flag
from feids.models.forecast import FittedModel, SiteForecast
from feids.models.metering import LearnedMetering
from feids.models.outgoing import Outgoing
from feids.models.performance import IndexChange, Standing
from feids.models.portfolio import Customer, Portfolio, Site
from feids.models.reading import Correction, FeedIn, Flow, GatewayForecast, Peak, Reading, Rollup
from feids.models.setpoint import Setpoint
from feids.models.token import Account, Token
from feids.models.upload import Upload, UploadPart
from feids.models.uptime import Uptime

__all__ = [
    "Account",
    "Asset",
    "AssetMeter",
    "Change",
    "Condition",
    "Correction",
    "Customer",
    "FeedIn",
    "FittedModel",
    "Flag",
    "Flow",
    "GatewayForecast",
    "IndexChange",
    "LearnedMetering",
    "Outgoing",
    "Peak",
    "Portfolio",
    "Reading",
    "Rollup",
    "Setpoint",
    "Site",
    "SiteContract",
    "SiteForecast",
    "Standing",
    "Token",
    "Upload",
    "UploadPart",
    "Uptime",
]
