from django.conf import settings
from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.models import Change, Customer, Site
from feids.models.portfolio import reached_through_site
from feids.models.reach import reached_through
from timeseries import clock

reached_through_customer = reached_through(portfolio="customer__portfolio", customer="customer")


@reached_through_site
class Wishes(models.Model):
    """The customer's own limits on a site. They bind beside its contract, and outlast it."""

    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="wishes")
    is_paused = models.BooleanField(default=False)
    hours = models.TextField(blank=True, help_text="Weekly windows. Blank means always.")

    class Meta:
        verbose_name_plural = "wishes"

    def __str__(self) -> str:
        return f"Wishes for {self.site}"


@reached_through_customer
class Choice(models.Model):
    """Who consented to what, or refused it, and when. Planning obeys the opt-outs."""

    class Kind(models.TextChoices):
        OPTED_IN = "opted_in", _("Accepted an event")
        OPTED_OUT = "opted_out", _("Opted out of an event")
        WISHES = "wishes", _("Set the availability")
        MAIL = "mail", _("Chose emails")
        LINK_MADE = "link_made", _("Made a calendar link")
        LINK_ENDED = "link_ended", _("Ended a calendar link")

    customer = models.ForeignKey(Customer, models.CASCADE, related_name="choices")
    site = models.ForeignKey(Site, models.CASCADE, null=True, related_name="choices")
    made_at = models.DateTimeField(default=clock.now)
    author = models.CharField(max_length=150, blank=True, help_text="Blank if no person is known.")
    channel = models.CharField(max_length=20, choices=Change.Channel, blank=True)
    kind = models.CharField(max_length=20, choices=Kind)
    # Of an answer to an event.
    event_id = models.UUIDField(null=True)
    start = models.DateTimeField(null=True)
    end = models.DateTimeField(null=True)
    chosen = models.JSONField(default=dict, help_text="The wishes, the emails or the volume.")

    class Meta:
        ordering = ["-made_at", "-id"]
        indexes = [
            models.Index(
                fields=["end"], condition=models.Q(kind="opted_out"), name="choice_refusal"
            )
        ]

    def __str__(self) -> str:
        return self.get_kind_display()


@reached_through_customer
class MailWishes(models.Model):
    """A customer with no row has the defaults."""

    class Events(models.TextChoices):
        ALL = "all", _("Every event, and its cancellation")
        INVITATIONS = "invitations", _("Only invitations, which ask for an answer")
        NONE = "none", _("No events")

    customer = models.OneToOneField(
        Customer, models.CASCADE, primary_key=True, related_name="mail_wishes"
    )
    events = models.CharField(max_length=20, choices=Events, default=Events.INVITATIONS.value)
    payments_since = models.DateTimeField(null=True, help_text="Null if they are not wanted.")

    class Meta:
        verbose_name_plural = "mail wishes"

    def __str__(self) -> str:
        return f"Emails to {self.customer}"


@reached_through_customer
class ToldAmount(models.Model):
    """What a customer was last told that an event paid, so that only news is mailed."""

    customer = models.ForeignKey(Customer, models.CASCADE, related_name="+", db_index=False)
    event_id = models.UUIDField()
    amount = models.DecimalField(max_digits=14, decimal_places=2)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["customer", "event_id"], name="told_once")]

    def __str__(self) -> str:
        return f"{self.amount} for event {self.event_id}"


@reached_through_customer
class CalendarLink(models.Model):
    """Lets one person's calendar read a customer's events. Only the secret's hash is stored."""

    customer = models.ForeignKey(Customer, models.CASCADE, related_name="calendar_links")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    digest = models.CharField(max_length=64, unique=True)
    created_at = models.DateTimeField(default=clock.now)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["customer", "user"], name="one_calendar")]

    def __str__(self) -> str:
        return f"Calendar of {self.customer}"
