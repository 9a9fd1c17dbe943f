from django.db import models

from feids.models.portfolio import Portfolio
from feids.models.reach import reached_through


@reached_through(portfolio="portfolio")
class Condition(models.Model):
    """The market price, or one quantity of the weather, over an interval. None overlap."""

    class Quantity(models.TextChoices):
        PRICE = "price_per_kwh"
        TEMPERATURE = "temperature_c"
        WIND_SPEED = "wind_speed_m_s"
        CLOUD_COVER = "cloud_cover"
        HUMIDITY = "relative_humidity"
        IRRADIANCE = "irradiance_w_m2"

    pk = models.CompositePrimaryKey("portfolio_id", "quantity", "start")
    portfolio = models.ForeignKey(
        Portfolio, models.CASCADE, related_name="conditions", db_index=False, db_constraint=False
    )
    quantity = models.CharField(max_length=20, choices=Quantity)
    start = models.DateTimeField()
    minutes = models.PositiveSmallIntegerField()
    value = models.FloatField()

    def __str__(self) -> str:
        return f"{self.quantity} {self.value} at {self.start}"
