from django.db import models


class Uptime(models.Model):
    """A stretch in which gateways could reach the platform. Between two lies an outage."""

    class Route(models.TextChoices):
        WEB = "web"
        MQTT = "mqtt"

    route = models.CharField(max_length=4, choices=Route)
    start = models.DateTimeField()
    end = models.DateTimeField(help_text="Renewed for as long as it lasts.")

    def __str__(self) -> str:
        return f"Up by {self.route} from {self.start}"
