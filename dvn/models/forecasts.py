from django.db import models

from dvn.models.nodes import VirtualNode
from feids.models.forecast import Forecast
from feids.models.reach import reached_through


@reached_through(portfolio="node__portfolio")
class NodeForecast(Forecast):
    """Of the summed load of the sites that were in the DVN when it was issued."""

    pk = models.CompositePrimaryKey("node_id", "end", "horizon", "issued_at")
    node = models.ForeignKey(VirtualNode, models.CASCADE, related_name="forecasts", db_index=False)
