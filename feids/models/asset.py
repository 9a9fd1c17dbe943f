from decimal import Decimal

from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.fields import POWER, between
from feids.models.portfolio import Retirable, Site, reached_through_site


@reached_through_site
class Asset(Retirable):
    """Something behind a site's meter that can move its load."""

    class Kind(models.TextChoices):
        FLEXIBLE_LOAD = "flexible_load", _("Flexible load")
        PV = "pv", _("PV")
        WIND = "wind", _("Wind")
        BATTERY = "battery", _("Battery")
        BOILER = "boiler", _("Boiler")
        HEAT_PUMP = "heat_pump", _("Heat pump")
        EV_CHARGER = "ev_charger", _("EV charger")

    site = models.ForeignKey(Site, models.CASCADE, related_name="assets")
    reference = models.CharField(max_length=64)
    kind = models.CharField(max_length=20, choices=Kind)
    rated_kw = models.FloatField(_("rated kW"), validators=POWER, help_text=_("For PV, kWp."))
    on_off = models.BooleanField(
        _("on or off"), default=False, help_text=_("Runs at rated power or not at all.")
    )
    cost_per_kwh = models.DecimalField(
        _("cost per kWh"),
        max_digits=8,
        decimal_places=5,
        default=Decimal(0),
        validators=between(0, 100),
        help_text=_("The levelised cost of using it."),
    )
    capacity_kwh = models.FloatField(_("capacity kWh"), null=True, blank=True, validators=POWER)
    efficiency = models.FloatField(
        default=0.9, validators=between(0.1, 1), help_text=_("Of a battery's round trip.")
    )
    inverter_kw = models.FloatField(_("inverter kW"), null=True, blank=True, validators=POWER)
    tilt_degrees = models.FloatField(null=True, blank=True, validators=between(0, 90))
    azimuth_degrees = models.FloatField(
        null=True, blank=True, validators=between(0, 360), help_text=_("180 faces south.")
    )

    class Meta:
        ordering = ["reference"]
        constraints = [
            models.UniqueConstraint(fields=["site", "reference"], name="asset_reference"),
            models.CheckConstraint(
                condition=~models.Q(kind="battery") | models.Q(capacity_kwh__isnull=False),
                name="battery_has_capacity",
                violation_error_message=_("A battery needs its capacity in kWh."),
            ),
        ]

    def __str__(self) -> str:
        return self.reference


GENERATORS = (Asset.Kind.PV, Asset.Kind.WIND)
FEEDERS = (*GENERATORS, Asset.Kind.BATTERY)
