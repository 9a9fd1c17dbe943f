"""A customer's pause and weekly hours for one site."""

from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.shortcuts import get_object_or_404
from django.urls import path, reverse_lazy
from django.utils.dates import WEEKDAYS, WEEKDAYS_ABBR
from django.utils.translation import gettext_lazy as _
from django.utils.translation import ngettext

from aggregator.bookings.leaving import save_wishes
from feids.consent.choices import wishes_of
from feids.models import Site, SiteContract
from gridtender.console.pages import FormPage
from gridtender.console.portal.home import CUSTOMERS
from timeseries import clock
from timeseries.errors import InputError
from timeseries.weekly import WEEK_HOURS, WeeklyWindows, parse_windows


class AvailabilityForm(forms.Form):
    is_paused = forms.BooleanField(label=_("Pause this site: ask nothing of it"), required=False)
    ticked = forms.TypedMultipleChoiceField(
        choices=[(hour, hour) for hour in range(WEEK_HOURS)], coerce=int, required=False
    )
    typed = forms.CharField(
        label=_("Or type the hours"),
        required=False,
        max_length=500,
        help_text=_("Like weekdays 8-12; Sat 9.30-17. What you type replaces the grid."),
    )


class Availability(FormPage):
    roles = CUSTOMERS
    model = Site
    form_class = AvailabilityForm
    template_name = "console/portal/availability.html"
    introduction = _(
        "The site is asked only in the hours that you tick. It also leaves, free of charge, any "
        "event outside them that has not begun."
    )
    back = reverse_lazy("portal")

    @cached_property
    def site(self) -> Site:
        sites = self.permitted(Site.objects.filter(retired_at=None))
        return get_object_or_404(sites.select_related("portfolio", "wishes"), pk=self.kwargs["pk"])

    @cached_property
    def hours(self) -> WeeklyWindows:
        return parse_windows(wishes_of(self.site).hours)

    def get_initial(self) -> dict[str, Any]:
        self.title = _("Availability of %s") % self.site
        ticked = [hour for hour in range(WEEK_HOURS) if self.hours.minutes_in(hour)]
        return {"is_paused": wishes_of(self.site).is_paused, "ticked": ticked}

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        context = super().get_context_data(**context)
        today = clock.now().astimezone(self.site.portfolio.zone).date()
        contract = SiteContract.objects.in_force_on(today).filter(site=self.site).first()
        agreed = contract.windows if contract else ""
        rows = self._rows({*map(str, context["form"]["ticked"].value())}, parse_windows(agreed))
        return context | {
            "days": [(WEEKDAYS_ABBR[day], WEEKDAYS[day]) for day in range(7)],
            "rows": rows,
            "agreed": agreed,
            "has_parts": any(cell["is_partial"] for row in rows for cell in row),
        }

    def operate(self, fields: dict[str, Any]) -> str:
        hours = self._typed(fields["typed"]) if fields["typed"] else self._ticked(fields["ticked"])
        if not (hours or fields["is_paused"]):
            raise InputError(str(_("Tick at least one hour, or pause the site.")))
        written = str(hours or self.hours)
        left = save_wishes(self.site, self.author, is_paused=fields["is_paused"], hours=written)
        messages.success(self.request, _("Your availability is saved."))
        if left:
            message = ngettext(
                "The site has left %s event, free of charge.",
                "The site has left %s events, free of charge.",
                len(left),
            )
            messages.info(self.request, message % len(left))
        return "portal"

    def _typed(self, text: str) -> WeeklyWindows:
        try:
            return parse_windows(text, is_wary=True)
        except InputError as error:
            raise InputError(str(error), field="typed") from None

    def _ticked(self, ticked: list[int]) -> WeeklyWindows:
        """An hour that was open in part, and is still ticked, keeps its minutes."""
        added = WeeklyWindows.of_hours(hour for hour in ticked if not self.hours.minutes_in(hour))
        return WeeklyWindows.of_hours(ticked) & self.hours | added

    def _rows(self, ticked: set[str], agreed: WeeklyWindows) -> list[list[dict[str, Any]]]:
        return [
            [
                {
                    "hour": str(hour),
                    "day": WEEKDAYS[hour // 24],
                    "is_ticked": str(hour) in ticked,
                    "is_partial": 0 < self.hours.minutes_in(hour) < 60,
                    "is_closed": not agreed.minutes_in(hour),
                }
                for hour in range(of_day, WEEK_HOURS, 24)
            ]
            for of_day in range(24)
        ]


urlpatterns = [
    path("portal/sites/<int:pk>/availability/", Availability.as_view(), name="portal-availability")
]
